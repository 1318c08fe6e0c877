// One notice for each thing that is said, however many books or runs say it.

const SEVERITIES = ["critical", "warning", "info"];
const LEAST_SHARED = 0.6; // of their words, for two messages to be one sentence about different names
const WORDS = /\s+|[,.:;](?=\s|$)|\S+?(?=[,.:;]?(?:\s|$))/g;

/** The gravest first. Each list is of one answer; a later one adds only the kinds that are new. */
export function mergeNotices(...lists) {
  const merged = [];
  for (const list of lists) {
    const told = new Set(merged.map((one) => one.code));
    for (const { code, severity, message, portfolios = [] } of list) {
      if (told.has(code) && code !== "other") continue;
      const words = message.match(WORDS);
      const alike = merged.find((one) => one.code === code && isOneSentence([...one.texts, words], code));
      if (!alike) merged.push({ code, severity, texts: [words], portfolios: [...portfolios] });
      else {
        alike.texts.push(words);
        alike.portfolios.push(...portfolios);
      }
    }
  }
  return merged
    .map(({ severity, texts, portfolios }) => ({
      severity,
      message: sentenceOf(texts),
      portfolios: [...new Set(portfolios)],
    }))
    .sort((a, b) => SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity));
}

/** How many words all the texts share at their start, and how many at their end. */
function sharedEnds(texts) {
  const shortest = Math.min(...texts.map((words) => words.length));
  const agree = (place) => texts.every((words) => words.at(place) === texts[0].at(place));
  let [start, end] = [0, 0];
  while (start < shortest && agree(start)) start += 1;
  while (start + end < shortest && agree(-1 - end)) end += 1;
  return [start, end];
}

function isOneSentence(texts, code) {
  const [start, end] = sharedEnds(texts);
  const least = code === "other" ? 1 : LEAST_SHARED; // of unknown kinds, only repeats are merged
  return texts.every((words) => start + end >= least * words.length);
}

function sentenceOf(texts) {
  const [[start, end], [first]] = [sharedEnds(texts), texts];
  const middles = new Set(texts.map((words) => words.slice(start, words.length - end).join("")));
  const names = [...middles].filter(Boolean).join(" and ");
  return [...first.slice(0, start), names, ...first.slice(first.length - end)].join("");
}

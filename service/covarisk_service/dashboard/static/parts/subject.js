// The book or group that a page is about, and the close. The choice follows the user from page to page.

import { portfolioIds } from "../lib/desk.js";
import { remember } from "../lib/links.js";
import { closeOptions } from "../lib/shared-data.js";
import { Form } from "../ui/form.js";
import { atClose } from "./question-fields.js";

const BUDGETS = ["60", "300", "900"]; // seconds: the service's default, up to its most
let lastPortfolio;

export class Subject extends Form {
  constructor(page, settings) {
    super(settings, (values) => {
      lastPortfolio = values.portfolio;
      remember(page, values);
    });
  }

  get portfolio() {
    const ids = portfolioIds();
    return (this.values.portfolio ??= ids.includes(lastPortfolio) ? lastPortfolio : ids[0]);
  }

  /** What a stress test or the Greeks take. */
  get question() {
    const { as_of, budget_seconds = BUDGETS[0] } = this.values;
    return { portfolio: this.portfolio, budget_seconds: Number(budget_seconds), ...atClose(as_of) };
  }

  portfolioField() {
    return this.choice("portfolio", [...new Set([...portfolioIds(), this.portfolio])]);
  }

  questionFields() {
    return [
      this.portfolioField(),
      this.choice("as_of", closeOptions()),
      this.choice("budget_seconds", BUDGETS),
    ];
  }
}

"""Tables, the job queue and the artifact store. Functions here never commit."""

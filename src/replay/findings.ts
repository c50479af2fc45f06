import type { Entry } from './formats/entry.js';
import type { FoundReport } from './report.js';

/** What the replayed lines held, so that a misreading shows. */
export class Findings {
  readonly #formats = new Map<string, number>();
  readonly #attributes = { ip: 0, user: 0, apiKey: 0, tier: 0, method: 0, host: 0, path: 0, status: 0 };

  add({ format, attributes: { ip, user, apiKey, tier, method, host, path }, status }: Entry): void {
    const counts = this.#attributes;
    this.#formats.set(format, (this.#formats.get(format) ?? 0) + 1);
    if (ip) counts.ip++;
    if (user) counts.user++;
    if (apiKey) counts.apiKey++;
    if (tier) counts.tier++;
    if (method) counts.method++;
    if (host) counts.host++;
    if (path) counts.path++;
    if (status) counts.status++;
  }

  report(): FoundReport {
    const formats = Object.fromEntries([...this.#formats].sort(([, a], [, b]) => b - a));
    return { formats, attributes: this.#attributes };
  }
}

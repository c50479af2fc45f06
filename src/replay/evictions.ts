import type { MemoryStore } from '../store/memory/memory-store.js';
import { type Claim, NEVER } from '../store/store.js';

const CANARY: Claim = {
  stem: 'canary',
  cost: 1,
  terms: {
    limits: [{ id: '', algorithm: 'fixed-window', role: 'quota', count: 1, size: 1, periodMs: NEVER }],
    shadow: false,
    onStoreFailure: 'local',
  },
};

/**
 * Plants a counter that never expires in an empty store. Nothing touches it, so it is the first to be evicted.
 * The result tells whether it has been; ask only at the end, since asking touches it.
 */
export function watchForEviction(store: MemoryStore): () => boolean {
  const isFree = (): boolean => store.decideAt({ claims: [CANARY], mode: 'check', maxDelayMs: 0 }, 0).allowed;
  isFree();
  return isFree;
}

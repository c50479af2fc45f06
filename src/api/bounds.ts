// What a caller may send. docs/operations.md lists these.

export const MAX_MESSAGE_BYTES = 2 ** 20;
/** Room for a tier, a limit and a block on each of 200,000 subjects. */
export const MAX_BACKUP_BYTES = 128 * 2 ** 20;
export const MAX_BATCH_LENGTH = 1000;
export const MAX_VALUE_LENGTH = 8192;
export const MAX_MAP_ENTRIES = 256;
export const MAX_DESCRIPTORS = 256;

/**
 * For what a gateway passes on from its client. Above Envoy's own 60 KiB of headers, because a gateway lets a request
 * through when its check fails: a client must not be able to make it fail.
 */
export const MAX_FORWARDED_LENGTH = 96 * 1024;

export const MAX_DELAYED_REPLIES = 10_000;
export const MAX_DELAY_MS = 300_000;
export const MAX_CHECKS_IN_FLIGHT = 20_000;

/** For gateways that name no deadline. Traefik gives up after 30 seconds. */
export const ASSUMED_TIMEOUT_MS = 25_000;

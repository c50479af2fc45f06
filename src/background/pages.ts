import { deserialize, serialize } from 'node:v8';

/** A page is read in one step. While V8 marks its heap, it does 5 ms of that for each 64 KB that a step allocates. */
const ITEMS_A_PAGE = 100;

/**
 * A long list from another thread that is only read through. As one array, it would be copied whole each time it grew,
 * and the garbage collector would have all its items to move.
 */
export type Pages<Item> = readonly (Uint8Array & { readonly holds?: Item })[];

export const toPages = <Item>(items: readonly Item[]): Pages<Item> =>
  Array.from({ length: Math.ceil(items.length / ITEMS_A_PAGE) }, (_, page) =>
    serialize(items.slice(page * ITEMS_A_PAGE, (page + 1) * ITEMS_A_PAGE)),
  );

export function* readPages<Item>(pages: Pages<Item>): Generator<Item[]> {
  for (const page of pages) yield deserialize(page);
}

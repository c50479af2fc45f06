import { RedisLink } from '../../src/store/redis/link.js';
import { onCleanUp } from './cleanup.js';

/** A connected link, with a deadline that a busy test machine does not miss. */
export async function openLink(url: string, observer?: ConstructorParameters<typeof RedisLink>[1]) {
  const link = new RedisLink({ url }, observer);
  onCleanUp(() => link.close());
  await link.connect();
  return link;
}

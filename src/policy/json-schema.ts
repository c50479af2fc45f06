import { z } from 'zod';
import { policySchema } from './schema.js';

/** For editors. `npm run schema` writes it to policy.schema.json. */
export function policyJsonSchema(): object {
  return { title: 'Weir policy', ...z.toJSONSchema(policySchema, { io: 'input', target: 'draft-7' }) };
}

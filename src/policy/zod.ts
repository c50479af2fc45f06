// The build replaces this file with zod itself, less its sixty translations.
export { z } from 'zod';

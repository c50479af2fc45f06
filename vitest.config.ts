import { configDefaults, defineConfig } from 'vitest/config';

// These install the package, build Go programs, drive a browser or keep load up for long, so they run only with `--mode slow`.
const SLOW = 'test/**/*.slow.test.ts';

export default defineConfig(({ mode }) => ({
  test: {
    include: [mode === 'slow' ? SLOW : 'test/**/*.test.ts'],
    exclude: mode === 'slow' ? configDefaults.exclude : [...configDefaults.exclude, SLOW],
    globalSetup: 'test/support/global-setup.ts',
    setupFiles: 'test/support/file-setup.ts',
    // Tests start servers of their own, which need cores too.
    maxWorkers: mode === 'slow' ? 1 : 2,
    testTimeout: 30_000,
    hookTimeout: 60_000,
  },
}));

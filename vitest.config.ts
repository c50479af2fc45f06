import { configDefaults, defineConfig } from 'vitest/config';

// Installing the package is slow, so that test runs only with `--mode package`.
const packageTest = 'test/package.test.ts';

export default defineConfig(({ mode }) => ({
  test: {
    include: [mode === 'package' ? packageTest : 'test/**/*.test.ts'],
    exclude: mode === 'package' ? configDefaults.exclude : [...configDefaults.exclude, packageTest],
    globalSetup: 'test/support/global-setup.ts',
    setupFiles: 'test/support/file-setup.ts',
    // Tests start servers of their own, which need cores too.
    maxWorkers: 2,
    testTimeout: 30_000,
    hookTimeout: 60_000,
  },
}));

import { availableParallelism } from 'node:os'
import { defineConfig, type TestUserConfig } from 'vitest/config'

function project(name: string, files: string, overrides: TestUserConfig = {}) {
  const defaults = { setupFiles: 'test/helpers/setup.ts', testTimeout: 30_000, hookTimeout: 120_000 }
  return { test: { ...defaults, name, include: [files], ...overrides } }
}

export default defineConfig({
  test: {
    // Most tests wait for other processes, so it pays to run more workers than there are cores.
    maxWorkers: Math.max(4, availableParallelism()),
    projects: [
      project('unit', 'test/**/*.test.ts', { exclude: ['test/{interop,package,portable,stores,types}/**'] }),
      project('types', 'test/types/*.test.ts', { testTimeout: 120_000 }),
      project('interop', 'test/interop/*.test.ts'),
      project('package', 'test/package/*.test.ts', { testTimeout: 300_000 }),
      project('platform', 'test/portable/platform.test.ts', { testTimeout: 60_000, hookTimeout: 600_000 }),
      project('portable', 'test/portable/portable.test.ts', { testTimeout: 600_000, hookTimeout: 900_000 }),
      project('stores', 'test/stores/*.test.ts', {
        testTimeout: 120_000,
        hookTimeout: 600_000,
        globalSetup: 'test/stores/install.js',
      }),
    ],
  },
})

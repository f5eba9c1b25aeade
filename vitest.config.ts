import { availableParallelism } from 'node:os'
import { defineConfig } from 'vitest/config'

const shared = { setupFiles: 'test/helpers/setup.ts', testTimeout: 30_000, hookTimeout: 120_000 }

export default defineConfig({
  test: {
    // Most tests wait for other processes, so more of them than cores can run at once.
    maxWorkers: Math.max(4, availableParallelism()),
    projects: [
      {
        test: {
          ...shared,
          name: 'unit',
          include: ['test/**/*.test.ts'],
          exclude: ['test/{interop,package,portable,stores,types}/**'],
        },
      },
      { test: { ...shared, name: 'interop', include: ['test/interop/*.test.ts'] } },
      {
        test: {
          ...shared,
          name: 'portable',
          include: ['test/portable/*.test.ts'],
          testTimeout: 600_000,
          hookTimeout: 900_000,
        },
      },
      {
        test: {
          ...shared,
          name: 'stores',
          include: ['test/stores/*.test.ts'],
          testTimeout: 120_000,
          hookTimeout: 600_000,
          globalSetup: 'test/stores/install.js',
        },
      },
      { test: { ...shared, name: 'types', include: ['test/types/*.test.ts'], testTimeout: 120_000 } },
      { test: { ...shared, name: 'package', include: ['test/package/*.test.ts'], testTimeout: 300_000 } },
    ],
  },
})

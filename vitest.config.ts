import { defineConfig } from 'vitest/config'

const shared = { setupFiles: 'test/helpers/setup.ts', testTimeout: 30_000, hookTimeout: 120_000 }

export default defineConfig({
  test: {
    projects: [
      {
        test: {
          ...shared,
          name: 'unit',
          include: ['test/**/*.test.ts'],
          exclude: ['test/{interop,package}/**'],
        },
      },
      { test: { ...shared, name: 'interop', include: ['test/interop/*.test.ts'] } },
      { test: { ...shared, name: 'package', include: ['test/package/*.test.ts'], testTimeout: 300_000 } },
    ],
  },
})

// Runs the portable checks against the package's tarball on the current machine, with no emulation. It works on Linux,
// macOS and Windows. On macOS, one check overwrites the clipboard.
import { afterAll, beforeAll, test } from 'vitest'
import { createProject, expectChecksToPass } from './project.js'

let project
beforeAll(() => {
  project = createProject()
})
afterAll(() => project?.remove())

test.each([
  ['import', 'main.mjs'],
  ['require', 'main.cjs'],
])(`the checks pass on ${process.platform}, with %s`, (_, script) =>
  expectChecksToPass([process.execPath, project.at(script)]),
)

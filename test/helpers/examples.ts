import { root, startProcess } from './index.js'

export const exampleCommand = (name) => [process.execPath, '--import=tsx', `${root}examples/${name}.ts`]

/** Runs a script from examples/, and resolves to its output and exit status. */
export function runExample(name, args = [], env = {}) {
  const [program, ...rest] = exampleCommand(name)
  return startProcess(program, [...rest, ...args], { cwd: root, env }).done
}

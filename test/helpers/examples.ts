import { root, startProcess } from './index.js'

export const exampleCommand = (name) => [process.execPath, '--import=tsx', `${root}examples/${name}.ts`]

export function runExample(name, args = [], env = {}) {
  const [program, ...rest] = exampleCommand(name)
  return startProcess(program, [...rest, ...args], { cwd: root, env }).done
}

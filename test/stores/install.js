import { condaTools, storeTools } from './servers.js'

// Installs the tools once, so that test files that run in parallel do not each try to install them.
export function setup() {
  storeTools()
  condaTools()
}

import { storeTools } from './servers.js'

// Once, before test files that run at the same time could each try to.
export const setup = () => void storeTools()

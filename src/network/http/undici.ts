import type { Client } from 'undici'
import { hasMethods } from '../../spec/options/rules.js'
import { lazily } from '../../system/promises.js'
import { loadModule } from '../../system/runtime.js'

/** undici's `Client`, of which only `dispatch`, `destroy` and its events are used. */
export const loadClient = lazily(() =>
  loadModule(loadAlone().catch((error: Error) => loadWhole().catch(() => Promise.reject(error)))),
)

// undici's main module takes three times as long to load, and makes its Agent the dispatcher of Node's fetch.
async function loadAlone(): Promise<typeof Client> {
  const { default: exported } = await import('undici/lib/dispatcher/client.js')
  const found = exported as typeof Client | undefined
  if (typeof found === 'function' && hasMethods(found.prototype, 'dispatch', 'destroy', 'on')) return found
  throw new Error("undici's client is not in the file that it was in")
}

// In case a later undici changes that private file. Touching Headers makes Node install its own dispatcher first.
async function loadWhole(): Promise<typeof Client> {
  Reflect.get(globalThis, 'Headers')
  // By a variable, which keeps it out of bundles: it needs node:sqlite, which Node 20 lacks.
  const name = 'undici'
  return ((await import(/* webpackIgnore: true */ /* @vite-ignore */ name)) as { Client: typeof Client })
    .Client
}

import type { Client } from 'undici'
import { hasMethods } from '../../spec/options/rules.js'
import { lazily } from '../../system/promises.js'
import { loadModule } from '../../system/runtime.js'

/** Loads undici's `Client`. Only `dispatch`, `destroy` and its events are used. */
export const loadClient = lazily(() => loadModule(loadWithFallback()))

/** If both ways fail, the first error is reported. */
function loadWithFallback(): Promise<typeof Client> {
  return loadFromInternalFile().catch((error: Error) =>
    loadFromMainModule().catch(() => Promise.reject(error)),
  )
}

// undici's main module takes three times as long to load, and installs its Agent as the dispatcher of Node's fetch.
async function loadFromInternalFile(): Promise<typeof Client> {
  const { default: exported } = await import('undici/lib/dispatcher/client.js')
  const client = exported as typeof Client | undefined
  if (typeof client === 'function' && hasMethods(client.prototype, 'dispatch', 'destroy', 'on')) return client
  throw new Error('undici/lib/dispatcher/client.js does not export the Client class')
}

// This is the fallback in case a later version of undici changes that internal file.
async function loadFromMainModule(): Promise<typeof Client> {
  // Accessing Headers makes Node install its own fetch dispatcher first.
  Reflect.get(globalThis, 'Headers')
  // The variable keeps the main module out of bundles. It needs node:sqlite, which Node 20 does not have.
  const name = 'undici'
  const undici = (await import(/* webpackIgnore: true */ /* @vite-ignore */ name)) as {
    Client: typeof Client
  }
  return undici.Client
}

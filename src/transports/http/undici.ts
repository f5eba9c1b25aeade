import type { buildConnector, Client, Dispatcher } from 'undici'
import { lazily } from '../../system/promises.js'
import { loadPart } from '../../system/runtime.js'

/** The parts of undici that are used. `request` and `connect` are the methods of a dispatcher. */
export interface Undici {
  Client: typeof Client
  buildConnector: typeof buildConnector
  request(this: Client, options: Dispatcher.RequestOptions): Promise<Dispatcher.ResponseData>
  connect(this: Client, options: Dispatcher.ConnectOptions): Promise<Dispatcher.ConnectData>
}

export const loadUndici = lazily(() =>
  loadPart(loadParts().catch((error: Error) => loadWhole().catch(() => Promise.reject(error)))),
)

// undici's main module takes three times as long to load, and makes its Agent the dispatcher of Node's fetch.
async function loadParts(): Promise<Undici> {
  const [client, connector, request, connect] = await Promise.all([
    import('undici/lib/dispatcher/client.js'),
    import('undici/lib/core/connect.js'),
    import('undici/lib/api/api-request.js'),
    import('undici/lib/api/api-connect.js'),
  ])
  return {
    Client: client.default,
    buildConnector: connector.default,
    request: request.default,
    connect: connect.default,
  } as Undici
}

// In case a later undici moves those files. Touching Headers makes Node install its own dispatcher first.
async function loadWhole(): Promise<Undici> {
  Reflect.get(globalThis, 'Headers')
  // By a variable, which keeps it out of bundles: it needs node:sqlite, which Node 20 lacks.
  const name = 'undici'
  const { Client, buildConnector } = (await import(
    /* webpackIgnore: true */ /* @vite-ignore */ name
  )) as typeof import('undici')
  const { request, connect } = Client.prototype as Pick<Undici, 'request' | 'connect'>
  return { Client, buildConnector, request, connect }
}

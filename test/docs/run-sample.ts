// Runs one sample against the built package, in its own directory and process.
import { chmodSync, existsSync, mkdirSync, symlinkSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { expect } from 'vitest'
import { read, root, scratch, startProcess } from '../helpers/index.js'
import { certificate, serve } from '../helpers/servers.js'
import { serveStore } from '../transports/stores/stand-in.js'
import { CLIPBOARD, FILES, OBJECTS, PACKAGES, PROGRAMS, SITE, STAND_INS } from './fixtures.js'
import { instrument, resultLines } from './instrument.js'

const PRELOAD = new URL('preload.js', import.meta.url).href
const TLS = certificate('example.com')

/**
 * Fails unless the sample succeeds, each of its `//=>` results is checked and right, and it prints exactly `stdout`.
 * samples.test.ts describes the extras.
 */
export async function checkSample({ code, stdout = '' }, extras = {}) {
  const { stdin = '', terminal = false, ignoreStderr = false, after } = extras
  const at = makeDirectories()
  at('sample.mjs', instrument(code))
  const env = await startServers(at, terminal)

  async function runAndCheck() {
    at('checked-lines', '')
    const args = ['--import', PRELOAD, at('sample.mjs')]
    const { child, done } = startProcess(process.execPath, args, { cwd: at('work'), env })
    child.stdin.on('error', () => {}).end(stdin)
    const result = await done

    expect(result.status, result.stderr).toBe(0)
    if (!ignoreStderr) expect(result.stderr, 'standard error').toBe('')
    const checked = read(at('checked-lines')).split('\n').map(Number)
    const unchecked = resultLines(code).filter((line) => !checked.includes(line))
    expect(unchecked, 'lines whose //=> was never checked').toEqual([])
    expect(result.stdout, 'standard output').toBe(stdout)
    if (terminal) expect(read(at('home/paged')), 'what the pager showed').toBe(stdout)
  }

  await runAndCheck()
  await after?.({
    work: (name) => at(`work/${name}`),
    home: (name) => at(`home/${name}`),
    runAgain: runAndCheck,
  })
}

function makeDirectories() {
  const at = scratch()
  for (const name of ['bin', 'home', 'node_modules', 'work']) mkdirSync(at(name))

  for (const [name, content] of Object.entries(FILES)) at(`work/${name}`, content)
  at('home/clipboard', CLIPBOARD)

  symlinkSync(root, at('node_modules/anyopen'))
  for (const name of PACKAGES) symlinkSync(`${root}node_modules/${name}`, at(`node_modules/${name}`))

  for (const name of PROGRAMS) symlinkSync(findProgram(name), at(`bin/${name}`))
  for (const [name, script] of Object.entries(STAND_INS)) {
    chmodSync(at(`bin/${name}`, `#!/bin/sh\n${script}\n`), 0o755)
  }
  return at
}

function findProgram(name) {
  const candidates = process.env.PATH.split(delimiter).map((directory) => join(directory, name))
  const path = candidates.find((candidate) => existsSync(candidate))
  if (!path) throw new Error(`The samples need ${name}, which is not on the PATH.`)
  return path
}

/** Resolves to the environment variables that lead a sample to the servers and the stand-in programs. */
async function startServers(at, terminal) {
  const site = await serve(answerAsSite, TLS)
  const stores = await serveStores()
  const ports = { 443: portOf(site), [portOf(stores)]: portOf(stores) }
  return {
    SAMPLE_SETTINGS: JSON.stringify({ ports, terminal, checkedLinesFile: at('checked-lines') }),
    HOME: at('home'),
    PATH: at('bin'),
    PAGER: 'pager',
    DISPLAY: ':stand-in',
    SSL_CERT_FILE: at('certificate.pem', TLS.cert),
    AWS_ENDPOINT_URL: stores.url,
    STORAGE_EMULATOR_HOST: stores.url,
    AZURE_STORAGE_CONNECTION_STRING: `BlobEndpoint=${stores.url};AccountName=test;AccountKey=dGVzdA==`,
  }
}

const portOf = (server) => Number(new URL(server.url).port)

function answerAsSite(request, response) {
  const page = SITE[request.url]
  if (page) page(request, response)
  else response.writeHead(404).end('Not found')
}

/** A stand-in store holds one object, so each path gets a store of its own. */
function serveStores() {
  const stores = new Map()
  async function createStore(path) {
    const store = await serveStore()
    if (path in OBJECTS) store.put(OBJECTS[path])
    return store
  }
  return serve(async (request, response) => {
    const [path] = request.url.split('?')
    if (!stores.has(path)) stores.set(path, createStore(path))
    const { server } = await stores.get(path)
    server.emit('request', request, response)
  })
}

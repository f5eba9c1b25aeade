// Node loads this before each sample. It defines the assertions, and keeps the sample on the test's own servers.
import assert from 'node:assert/strict'
import dns from 'node:dns'
import { appendFileSync, writeSync } from 'node:fs'
import { syncBuiltinESMExports } from 'node:module'
import net from 'node:net'
import { inspect, isDeepStrictEqual } from 'node:util'

const LOOPBACK = '127.0.0.1'
const HOSTS = ['example.com', LOOPBACK]

// `ports` maps each port that a sample may connect to onto the port of a server on loopback.
const { ports, checkedLinesFile, terminal } = JSON.parse(process.env.SAMPLE_SETTINGS)

// The pager starts only if standard output is a terminal.
if (terminal) process.stdout.isTTY = true

globalThis.assertSampleResult = (line, actual, expected) => {
  if (!isDeepStrictEqual(actual, expected)) {
    assert.fail(`Line ${line} says ${inspect(expected)}, but the value is ${inspect(actual)}`)
  }
  appendFileSync(checkedLinesFile, `${line}\n`)
}

/** `expected` is the error's code or its name. */
globalThis.assertSampleThrows = async (line, statement, expected) => {
  const isExpected = (error) => error.code === expected || error.name === expected
  await assert.rejects(statement, isExpected, `Line ${line} says that it throws ${expected}`)
  appendFileSync(checkedLinesFile, `${line}\n`)
}

/** Exits instead of throwing, because a sample could catch an error. */
function refuse(address) {
  writeSync(2, `The sample tried to reach ${address}, which is not one of the test's servers.\n`)
  process.exit(1)
}

const { lookup } = dns
dns.lookup = (host, ...rest) => (HOSTS.includes(host) ? lookup(LOOPBACK, ...rest) : refuse(host))
syncBuiltinESMExports()

const { connect } = net.Socket.prototype
net.Socket.prototype.connect = function (...args) {
  // net.connect() passes its arguments on as one array.
  const [options, ...rest] = args.flat()
  const { host, port, path } = typeof options === 'object' ? options : { port: options, host: rest.shift() }
  if (path || !HOSTS.includes(host) || !(port in ports)) refuse(path ?? `${host}:${port}`)
  return connect.call(this, { ...options, host: LOOPBACK, port: ports[port] }, ...rest)
}

// A sample's own server gets a free port on loopback, whichever port it asks for.
const { listen } = net.Server.prototype
net.Server.prototype.listen = function (askedPort, ...rest) {
  this.prependOnceListener('listening', () => {
    const { port } = this.address()
    ports[askedPort] = port
    ports[port] = port
  })
  const callback = rest.find((argument) => typeof argument === 'function')
  return listen.call(this, 0, LOOPBACK, callback)
}

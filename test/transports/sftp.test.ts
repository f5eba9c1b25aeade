import { chmodSync, existsSync } from 'node:fs'
import { setImmediate } from 'node:timers/promises'
import fc from 'fast-check'
import { expect, onTestFinished, test, vi } from 'vitest'
import { open } from '../../src/index.js'
import {
  encodePacket,
  MAX_PACKET_SIZE,
  PacketSplitter,
  ProtocolError,
} from '../../src/transports/sftp/packets.js'
import { chunkSizes, splitInto, failure, read, scratch, until } from '../helpers/index.js'

const split = (chunks) => {
  const splitter = new PacketSplitter()
  return chunks.flatMap((chunk) => [...splitter.split(chunk)])
}

test('packets round-trip at any chunk size', () => {
  const fields = fc.tuple(
    fc.nat(255),
    fc.nat(),
    fc.maxSafeNat(),
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  )
  fc.assert(
    fc.property(fc.array(fields), chunkSizes, (sent, sizes) => {
      const bytes = Buffer.concat(
        sent.flatMap(([type, id, offset, data]) => encodePacket(type, id, BigInt(offset), data)),
      )
      expect(
        split(splitInto(bytes, sizes)).map((packet) => [
          packet.type,
          packet.readUint32(),
          packet.readUint64(),
          packet.readBytes(),
        ]),
      ).toEqual(sent)
    }),
  )
})

test('arbitrary bytes either parse as packets or throw a ProtocolError', () => {
  const noise = fc
    .uint8Array({ maxLength: 30 })
    .map((bytes) => Buffer.from([0, 0, 0, bytes.length >> 1, ...bytes]))
  fc.assert(
    fc.property(noise, chunkSizes, (bytes, sizes) => {
      try {
        for (const packet of split(splitInto(bytes, sizes))) {
          packet.readAttributes()
          expect(packet.readBytes().length).toBeLessThan(bytes.length)
        }
      } catch (error) {
        expect(error).toBeInstanceOf(ProtocolError)
      }
    }),
  )
})

test('an oversized packet is rejected as soon as its length arrives', () => {
  const length = Buffer.alloc(4)
  length.writeUInt32BE(MAX_PACKET_SIZE + 1)
  expect(() => split([length])).toThrow(ProtocolError)
})

/** Replaces ssh with a shell script. Without a script, there is no ssh on the PATH. */
function stubSsh(script) {
  const at = scratch()
  if (script) chmodSync(at('ssh', `#!/bin/sh\n${script}`), 0o755)
  vi.stubEnv('PATH', script ? `${at()}:${process.env.PATH}` : at())
  onTestFinished(() => vi.unstubAllEnvs())
  return at
}

test('if a login script prints output, the error names it as a likely cause', async () => {
  stubSsh('echo Welcome; exec cat >/dev/null')
  expect(await failure(open('sftp://127.0.0.1/a'))).toMatchObject({
    code: 'ERR_BAD_RESPONSE',
    message: expect.stringContaining('login script'),
  })
})

test('a login banner is not given as the reason for a later disconnect', async () => {
  // It answers with VERSION when the test lets it, and exits when the first request follows the 9 bytes of INIT.
  const at = stubSsh(`cd "\${0%/*}"; echo 'Authorized users only' >&2; touch printed
    until [ -e proceed ]; do sleep 0.01; done
    printf '\\0\\0\\0\\5\\2\\0\\0\\0\\3'; head -c 10 >/dev/null; exit 255`)
  const opening = failure(open('sftp://127.0.0.1/a', { retries: 0 }))
  await until(() => existsSync(at('printed')))
  await setImmediate()
  at('proceed', '')
  expect(await opening).toMatchObject({
    code: 'ERR_CONNECTION',
    message: expect.stringContaining('ssh exited without an error message'),
  })
})

test('a missing ssh program throws ERR_MISSING_TOOL', async () => {
  stubSsh(undefined)
  expect((await failure(open('sftp://127.0.0.1/a'))).code).toBe('ERR_MISSING_TOOL')
})

test('the password is not passed to ssh as an argument', async () => {
  const at = stubSsh('printf "%s\\n" "$*" > "${0%/*}/arguments"')
  await failure(open('sftp://ann:hunter2@127.0.0.1:2222/a'))
  expect(read(at('arguments'))).toMatch(/^-l ann -p 2222 (?!.*hunter2).* -s -- 127.0.0.1 sftp$/m)
})

test.each([
  ['ann@box: Permission denied (publickey).', 255, 'ERR_SFTP', /Check the user name/],
  ['ssh: connect to host box port 22: Permission denied', 255, 'ERR_CONNECTION', /Check the address/],
  ['sh: sftp-server: Permission denied', 126, 'ERR_CONNECTION', /The login worked.* code 126/],
  ['Received disconnect: Too many authentication failures', 255, 'ERR_SFTP', /IdentitiesOnly/],
  ['Unable to negotiate with box port 22', 255, 'ERR_CONNECTION', /no algorithm in common/],
  ['subsystem request failed on channel 0', 255, 'ERR_SFTP', /does not support SFTP/],
])('if ssh prints "%s", the advice fits that cause', async (line, exitCode, code, advice) => {
  stubSsh(`echo '${line}' >&2; exit ${exitCode}`)
  expect(await failure(open('sftp://127.0.0.1/a'))).toMatchObject({
    code,
    message: expect.stringMatching(advice),
  })
})

test.each([
  'sftp://-oProxyCommand=x/a',
  'sftp://-l@127.0.0.1/a',
  'sftp://a%60b@127.0.0.1/a',
  'sftp://a%24(b)@127.0.0.1/a',
  'sftp://a%20-b@127.0.0.1/a',
  'sftp://a%0Ab@127.0.0.1/a',
  'sftp://caf%E9@127.0.0.1/a',
  'sftp://127.0.0.1/',
  'sftp://127.0.0.1/a/..',
  'sftp://127.0.0.1/a#',
  'sftp://127.0.0.1/a?b',
])('%s is rejected before ssh is started', async (url) => {
  stubSsh(undefined)
  expect(await failure(open(url))).toBeInstanceOf(TypeError)
})

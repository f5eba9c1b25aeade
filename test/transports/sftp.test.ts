import { chmodSync } from 'node:fs'
import fc from 'fast-check'
import { expect, onTestFinished, test, vi } from 'vitest'
import { open } from '../../src/index.js'
import { Garbled, LARGEST_PACKET, packet, PacketSplitter } from '../../src/transports/sftp/packets.js'
import { chunkSizes, splitInto, failure, read, scratch } from '../helpers/index.js'

const split = (chunks) => {
  const splitter = new PacketSplitter()
  return chunks.flatMap((chunk) => [...splitter.split(chunk)])
}

test('packets come back whole, however they are cut', () => {
  const fields = fc.tuple(
    fc.nat(255),
    fc.nat(),
    fc.maxSafeNat(),
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  )
  fc.assert(
    fc.property(fc.array(fields), chunkSizes, (sent, sizes) => {
      const bytes = Buffer.concat(
        sent.flatMap(([type, id, offset, data]) => packet(type, id, BigInt(offset), data)),
      )
      expect(
        split(splitInto(bytes, sizes)).map((got) => [got.type, got.number(), got.long(), got.bytes()]),
      ).toEqual(sent)
    }),
  )
})

test('any bytes give packets or are found garbled, and nothing else', () => {
  const noise = fc
    .uint8Array({ maxLength: 30 })
    .map((bytes) => Buffer.from([0, 0, 0, bytes.length >> 1, ...bytes]))
  fc.assert(
    fc.property(noise, chunkSizes, (bytes, sizes) => {
      try {
        for (const got of split(splitInto(bytes, sizes))) {
          expect([got.attributes(), got.bytes()][1].length).toBeLessThan(bytes.length)
        }
      } catch (error) {
        expect(error).toBeInstanceOf(Garbled)
      }
    }),
  )
})

test('a packet that is too large is refused at its length', () => {
  const length = Buffer.alloc(4)
  length.writeUInt32BE(LARGEST_PACKET + 1)
  expect(() => split([length])).toThrow(Garbled)
})

/** Puts a script in the place of ssh, or else nothing. */
function useSsh(script) {
  const at = scratch()
  if (script) chmodSync(at('ssh', `#!/bin/sh\n${script}`), 0o755)
  vi.stubEnv('PATH', script ? `${at()}:${process.env.PATH}` : at())
  onTestFinished(() => vi.unstubAllEnvs())
  return at
}

test('a login script that prints is named as the cause', async () => {
  useSsh('echo Welcome; exec cat >/dev/null')
  expect(await failure(open('sftp://127.0.0.1/a'))).toMatchObject({
    code: 'ERR_BAD_RESPONSE',
    message: expect.stringContaining('login script'),
  })
})

test('a missing ssh is named', async () => {
  useSsh(undefined)
  expect((await failure(open('sftp://127.0.0.1/a'))).code).toBe('ERR_MISSING_TOOL')
})

test('a password is in no argument', async () => {
  const at = useSsh('echo "$@" > "${0%/*}/arguments"')
  await failure(open('sftp://ann:hunter2@127.0.0.1:2222/a'))
  expect(read(at('arguments'))).toMatch(/^-l ann -p 2222 (?!.*hunter2).* -s -- 127.0.0.1 sftp$/m)
})

test.each([
  'sftp://-oProxyCommand=x/a',
  'sftp://-l@127.0.0.1/a',
  'sftp://a%60b@127.0.0.1/a',
  'sftp://127.0.0.1/',
  'sftp://127.0.0.1/a?b',
])('%s is refused before ssh runs', async (url) => {
  useSsh(undefined)
  expect(await failure(open(url))).toBeInstanceOf(TypeError)
})

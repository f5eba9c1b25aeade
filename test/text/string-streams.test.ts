import { execFileSync } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'
import { PassThrough, Readable } from 'node:stream'
import { gzipSync } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { copy, open, sh } from '../../src/index.js'
import { failure, read, scratch } from '../helpers/index.js'

const iconv = (input, to) => execFileSync('iconv', ['-f', 'UTF-8', '-t', to], { input })
const webStream = (chunks) => Readable.toWeb(Readable.from(chunks))

describe.each([
  ['a Node stream', (chunks) => Readable.from(chunks)],
  ['a web stream', webStream],
])('copying the strings of %s to a handle', (_, streamOf) => {
  test.each([
    [{ encoding: 'utf-16le' }, iconv('aé', 'UTF-16LE')],
    [{ encoding: 'utf-16' }, iconv('\ufeffaé', 'UTF-16LE')],
    [{ encoding: 'utf-32be', bom: true }, iconv('\ufeffaé', 'UTF-32BE')],
    [{ encoding: 'utf-8-sig' }, Buffer.from('\ufeffaé')],
    [{ encoding: 'cp850' }, iconv('aé', 'CP850')],
  ])('uses its %j', async (options, expected) => {
    const at = scratch()
    await copy(streamOf(['a', 'é']), await open(at('handle'), 'w', options))
    await copy(Promise.resolve(streamOf(['a', 'é'])), open(at('promise'), 'w', options))
    await copy(streamOf(['a', 'é']), open(at('editor'), 'w+', options))
    await copy(streamOf(['a', 'é']), open(sh`cat > ${at('command')}`, 'w', options))
    for (const name of ['handle', 'promise', 'editor', 'command']) {
      expect(readFileSync(at(name))).toEqual(expected)
    }
  })

  test('matches the charset and the compression of the file that it appends to', async () => {
    const at = scratch()
    const utf16 = iconv('\ufeffa', 'UTF-16BE')
    for (const [content, mode] of [
      [utf16, 'a'],
      [utf16, 'a+'],
      [gzipSync(utf16), 'a'],
    ]) {
      await copy(streamOf(['\ud83d', '\ude00']), open(at('a', content), mode))
      expect(await open(at('a')).text()).toBe('a😀')
    }
  })

  test('keeps bytes exact, reports progress, and yields to the option encoding', async () => {
    const path = scratch()('a')
    const copied = async (chunks, options) => {
      await copy(streamOf(chunks), open(path, 'w', { encoding: 'utf-16be' }), options)
      return readFileSync(path, 'hex')
    }
    const progress = []
    const onProgress = ({ transferred }) => progress.push(transferred)
    expect(await copied(['a', Buffer.of(0xff), 'b'], { onProgress })).toBe('0061ff0062')
    expect(progress).toEqual([1, 2, 3])
    expect(await copied(['é'], { encoding: 'latin1' })).toBe('e9')
    expect(await copied(['é'], { compression: 'auto' })).toBe('00e9')
  })

  test('fails for a character or a chunk that cannot be written, and commits nothing', async () => {
    const path = scratch()('a')
    for (const [chunk, code] of [
      ['日', 'ERR_ENCODE'],
      [{}, 'ERR_INVALID_ARG_VALUE'],
    ]) {
      const target = open(path, 'w', { encoding: 'latin1', atomic: true })
      await expect(copy(streamOf(['a', chunk]), target)).rejects.toMatchObject({ code })
      expect(existsSync(path)).toBe(false)
    }
  })
})

test('the strings before a failure are written', async () => {
  const path = scratch()('a')
  const source = new PassThrough({ objectMode: true })
  const error = new Error('no more')
  source.on('error', () => {}).write('a')
  source.destroy(error)
  expect([await failure(copy(source, open(path, 'w'))), read(path)]).toEqual([error, 'a'])
})

test('a stream of strings is destroyed when the signal aborts or the target stops reading', async () => {
  const controller = new AbortController()
  const idle = new PassThrough({ objectMode: true })
  idle.write('a')
  const options = { signal: controller.signal, onProgress: () => setImmediate(() => controller.abort()) }
  await expect(copy(idle, open(scratch()('a'), 'w'), options)).rejects.toMatchObject({ name: 'AbortError' })

  const endless = new Readable({ objectMode: true, read: () => void endless.push('y\n'.repeat(1000)) })
  await copy(endless, open('|head -1 > /dev/null', 'w'))
  expect([idle.destroyed, endless.destroyed]).toEqual([true, true])
})

test('a closed handle is an error', async () => {
  const handle = await open(scratch()('a'), 'w')
  await handle.close()
  await expect(copy(Readable.from(['a']), handle)).rejects.toMatchObject({ code: 'ERR_CLOSED' })
})

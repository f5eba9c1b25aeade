import fc from 'fast-check'
import { expect, test } from 'vitest'
import { parseMode } from '../../src/spec/mode.js'
import { parseSpec } from '../../src/spec/parse.js'
import { extractMediaType } from '../../src/network/media-type.js'

test.each([
  ['C:\\x', 'file'],
  ['C://x', 'file'],
  ['notes:today', 'file'],
  [' |ls', 'file'],
  ['~/*.txt', 'file'],
  ['FILE:///a%20b', 'file'],
  ['| ls', 'command'],
  ['-', 'stdio'],
  ['HTTPS://example.com', 'url'],
  ['s3://bucket/key', 'url'],
  ['Data:,x', 'url'],
])('%s is parsed as the kind %s', (spec, kind) => {
  expect(parseSpec(spec).kind).toBe(kind)
})

test.each([
  ['', /empty/],
  ['|  ', /no command/],
  ['a\0b', /NUL/],
  ['|a\0b', /NUL/],
  [42, /got 42/],
  ['http://u:secret@[bad', /^(?!.*secret).*not a valid URL/],
  ['file://elsewhere/x', /not a valid local path/],
])('%j is rejected with a message that gives the reason', (spec, message) => {
  expect(() => parseSpec(spec)).toThrow(message)
})

test('the b and t flags are removed from a mode', () => {
  expect(['rb', 'wt', 'wbx', 'axb', 'rb+', 'r+t'].map(parseMode)).toEqual(['r', 'w', 'wx', 'ax', 'r+', 'r+'])
})

test('parsing random input either succeeds or throws ERR_INVALID_ARG_VALUE', () => {
  const fragments = fc.constantFrom(
    '|',
    'http:',
    'file:',
    'ftp:',
    'data:',
    'x+y:',
    '//',
    '/',
    '%',
    '%2F',
    '[',
    '@',
    '\0',
    'r',
    'w',
    'b',
    ';',
    ',',
    '"',
    'text/html',
    'charset=',
  )
  const text = fc
    .array(fc.oneof(fragments, fc.string({ unit: 'binary', maxLength: 3 })))
    .map((parts) => parts.join(''))
  const property = fc.property(fc.oneof(text, fc.anything()), (input) => {
    for (const parse of [
      parseSpec,
      parseMode,
      (value) => extractMediaType(typeof value === 'string' ? value : ''),
    ]) {
      try {
        parse(input)
      } catch (error) {
        expect([error.name, error.code]).toEqual(['TypeError', 'ERR_INVALID_ARG_VALUE'])
      }
    }
  })
  fc.assert(property, { numRuns: 2000 })
})

// These examples come from "extract a MIME type" in the Fetch standard.
test.each([
  ['text/plain;charset=gbk, text/html', 'text/html', undefined],
  ['text/html;charset=gbk;a=b, text/html;x=y', 'text/html', 'gbk'],
  ['text/html;charset=gbk, x/x, text/html;x=y', 'text/html', undefined],
  ['text/html, cannot-parse', 'text/html', undefined],
  ['text/html, */*', 'text/html', undefined],
  ['text/html, ', 'text/html', undefined],
  ['Text/HTML; a=",text/plain"; CHARSET="UTF-8"', 'text/html', 'utf-8'],
])('the Content-Type %s is parsed as %s', (header, contentType, charset) => {
  expect(extractMediaType(header)).toEqual({ contentType, charset })
})

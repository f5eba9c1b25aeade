import { existsSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { root } from '../helpers/index.js'
import { anchorsOf, PAGES, readPage, relativeLinksOf } from './manual.js'

function brokenLinks(page, markdown = readPage(page)) {
  return relativeLinksOf(markdown).filter((link) => {
    const [path, anchor] = link.split('#')
    const target = path ? join(dirname(page), path) : page
    if (!existsSync(`${root}${target}`)) return true
    return anchor !== undefined && !anchorsOf(readPage(target)).includes(anchor)
  })
}

test.each(PAGES)('every relative link in %s leads to a file and a heading that exist', (page) => {
  expect(brokenLinks(page)).toEqual([])
})

test('a link to a missing file or heading is found', () => {
  const markdown = '[a](api.md#terms) [`b`](api.md#nothing) ![c](nothing.svg) [d](#nothing) `[e](code)`'
  expect(brokenLinks('docs/text.md', markdown)).toEqual(['api.md#nothing', 'nothing.svg', '#nothing'])
})

test('the README links to every page', () => {
  const pages = PAGES.filter((page) => page.startsWith('docs/'))
  expect(relativeLinksOf(readPage('README.md'))).toEqual(expect.arrayContaining(pages))
})

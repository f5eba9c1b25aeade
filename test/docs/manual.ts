// Finds the samples, headings and links in the manual's Markdown.
import { readdirSync } from 'node:fs'
import { read, root } from '../helpers/index.js'

const docs = readdirSync(`${root}docs`).filter((name) => name.endsWith('.md'))
export const PAGES = ['README.md', 'CHANGELOG.md', ...docs.map((name) => `docs/${name}`)]

export const readPage = (page) => read(`${root}${page}`)

const CODE_BLOCK = /^(?<indent> *)```(?<language>\w*).*\n(?<code>[^]*?)^\k<indent>```$/gm
const HEADING = /^#+ (?<heading>.*)/gm

/** The headings (`{ heading }`) and code blocks (`{ language, code }`) of a page, in order. */
export function partsOf(markdown) {
  const either = new RegExp(`${CODE_BLOCK.source}|${HEADING.source}`, 'gm')
  return Array.from(markdown.matchAll(either), ({ groups: { heading, indent, language, code } }) => {
    if (heading) return { heading }
    return { language, code: code.replace(new RegExp(`^${indent}`, 'gm'), '') }
  })
}

/**
 * The `ts` blocks of a page. A sample's `stdout` is the `text` block that follows it under the same heading.
 * Its `id` is like 'docs/api.md: Errors'. The second sample under that heading is 'docs/api.md: Errors (2)'.
 */
export function samplesOf(page, markdown = readPage(page)) {
  const parts = partsOf(markdown)
  const counts = new Map()
  const samples = []
  let title
  for (const [index, { heading, language, code }] of parts.entries()) {
    if (heading) title = `${page}: ${heading}`
    if (language !== 'ts') continue
    const count = (counts.get(title) ?? 0) + 1
    counts.set(title, count)
    const next = parts[index + 1]
    const stdout = next?.language === 'text' ? next.code : ''
    samples.push({ id: count === 1 ? title : `${title} (${count})`, code, stdout })
  }
  return samples
}

/** The anchors that GitHub gives the headings of a page. */
export function anchorsOf(markdown) {
  const anchors = []
  for (const { heading } of partsOf(markdown).filter((part) => part.heading)) {
    const slug = heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-')
    let anchor = slug
    for (let count = 1; anchors.includes(anchor); count++) anchor = `${slug}-${count}`
    anchors.push(anchor)
  }
  return anchors
}

/** The targets of a page's links and images, except for absolute URLs. */
export function relativeLinksOf(markdown) {
  const prose = markdown.replace(CODE_BLOCK, '').replace(/(`+).*?\1/g, 'code')
  const links = prose.matchAll(/\]\(([^)\s]+)|^\[[^\]]+\]: +(\S+)/gm)
  const targets = Array.from(links, ([, inline, reference]) => inline ?? reference)
  return targets.filter((target) => !URL.canParse(target))
}

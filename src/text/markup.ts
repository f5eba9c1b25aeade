import { declaredName } from '../spec/options/charset-names.js'

/** How far into a document its charset may be declared. */
export const SNIFF_SIZE = 1024

export type Markup = 'html' | 'xml'

export function markupOfType(contentType = ''): Markup | undefined {
  return contentType === 'text/html' ? 'html' : /[/+]xml$/.test(contentType) ? 'xml' : undefined
}

/** For text that comes with no type. XHTML, like HTML, may have a `<meta>`. */
export function markupOfContent(opening: Buffer, path: string): Markup | undefined {
  return /^\s*</.test(opening.toString('latin1')) || /\.[sx]?html?(\.\w+)?$/i.test(path) ? 'html' : undefined
}

/** The charset in an XML declaration or, for HTML, a `<meta>` tag. */
export function charsetInMarkup(opening: Buffer, markup: Markup): string | undefined {
  const text = opening.toString('latin1', 0, SNIFF_SIZE)
  const label = /^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"']+)["']/.exec(text)?.[1]
  const name = (markup === 'html' ? prescan(text) : undefined) ?? declaredName(label ?? '')
  // A declaration that could be read as ASCII is not in UTF-16, whatever it says.
  return name && /^utf-(16|32)/.test(name) ? 'utf-8' : name
}

/** The HTML standard's "prescan a byte stream to determine its encoding". A tag that the text cuts counts for nothing. */
function prescan(text: string): string | undefined {
  const token = /<!(?=--)[^]*?(?:-->|$)|<(meta)(?=[\t\n\f\r /])|<(\/?[a-z])[^\t\n\f\r >]*|<[!/?][^>]*/gi
  for (let match; (match = token.exec(text));) {
    if (!match[1] && !match[2]) continue
    const tag = attributesAt(text, token.lastIndex)
    if (!tag) return undefined
    const name = match[1] && charsetOfMeta(tag.attributes)
    if (name) return name === 'x-user-defined' ? 'windows-1252' : name
    token.lastIndex = tag.end
  }
  return undefined
}

function attributesAt(
  text: string,
  start: number,
): { attributes: Map<string, string>; end: number } | undefined {
  const attribute =
    /[\t\n\f\r /]*(?:(>)|([^][^\t\n\f\r />=]*)(?:[\t\n\f\r ]*=[\t\n\f\r ]*(?:"([^"]*)"?|'([^']*)'?|([^\t\n\f\r >]*)))?)/y
  const attributes = new Map<string, string>()
  attribute.lastIndex = start
  for (let match; (match = attribute.exec(text));) {
    if (match[1]) return { attributes, end: attribute.lastIndex }
    const name = (match[2] as string).toLowerCase()
    if (!attributes.has(name)) attributes.set(name, match[3] ?? match[4] ?? match[5] ?? '')
  }
  return undefined
}

function charsetOfMeta(attributes: Map<string, string>): string | undefined {
  const own = attributes.get('charset')
  // Browsers take the slash of <meta charset=koi8-r/> for part of the name, but it is plain what was meant.
  if (own !== undefined) return declaredName(own.replace(/\/$/, ''))
  if (attributes.get('http-equiv')?.toLowerCase() !== 'content-type') return undefined
  const [, ...labels] =
    /charset\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s;"']+))/i.exec(attributes.get('content') ?? '') ?? []
  return declaredName(labels.find(Boolean) ?? '')
}

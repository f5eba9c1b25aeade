// Finds the charset that an HTML or XML document declares for itself.
import { declaredName } from '../../spec/options/charset-names.js'

/** A charset declaration must be within this many bytes of the start of the document. */
export const SNIFF_SIZE = 1024

export type Markup = 'html' | 'xml'

export function markupOfType(contentType = ''): Markup | undefined {
  if (contentType === 'text/html') return 'html'
  return /[/+]xml$/.test(contentType) ? 'xml' : undefined
}

/** For text without a content type. All markup counts as HTML here, because XHTML may have a `<meta>` tag too. */
export function markupOfContent(firstBytes: Buffer, path: string): Markup | undefined {
  const startsWithTag = /^\s*</.test(firstBytes.toString('latin1'))
  const hasHtmlExtension = /\.[sx]?html?(\.\w+)?$/i.test(path)
  return startsWithTag || hasHtmlExtension ? 'html' : undefined
}

/** Returns the charset from an XML declaration or, for HTML, a `<meta>` tag. */
export function charsetInMarkup(firstBytes: Buffer, markup: Markup): string | undefined {
  const text = firstBytes.toString('latin1', 0, SNIFF_SIZE)
  const xmlLabel = /^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"']+)["']/.exec(text)?.[1]
  const metaCharset = markup === 'html' ? prescan(text) : undefined
  const name = metaCharset ?? declaredName(xmlLabel ?? '')
  // The declaration was readable as ASCII, so the document cannot be in UTF-16 or UTF-32, whatever it claims.
  return name && /^utf-(16|32)/.test(name) ? 'utf-8' : name
}

/** Implements "prescan a byte stream to determine its encoding" from the HTML standard. A truncated tag is ignored. */
function prescan(text: string): string | undefined {
  // Matches a comment, the start of a <meta> tag, the start of any other tag, or other markup such as a doctype.
  const token = /<!(?=--)[^]*?(?:-->|$)|<(meta)(?=[\t\n\f\r /])|<(\/?[a-z])[^\t\n\f\r >]*|<[!/?][^>]*/gi
  for (let match; (match = token.exec(text));) {
    const [, metaTag, otherTag] = match
    if (!metaTag && !otherTag) continue
    const tag = parseAttributes(text, token.lastIndex)
    if (!tag) return undefined
    const name = metaTag && charsetOfMeta(tag.attributes)
    if (name) return name === 'x-user-defined' ? 'windows-1252' : name
    token.lastIndex = tag.end
  }
  return undefined
}

/** Parses the attributes of a tag up to its `>`. Returns `undefined` if the text ends first. */
function parseAttributes(
  text: string,
  start: number,
): { attributes: Map<string, string>; end: number } | undefined {
  // Matches the end of the tag, or a name with an optional value that is double-quoted, single-quoted or unquoted.
  const attribute =
    /[\t\n\f\r /]*(?:(>)|([^][^\t\n\f\r />=]*)(?:[\t\n\f\r ]*=[\t\n\f\r ]*(?:"([^"]*)"?|'([^']*)'?|([^\t\n\f\r >]*)))?)/y
  const attributes = new Map<string, string>()
  attribute.lastIndex = start
  for (let match; (match = attribute.exec(text));) {
    const [, tagEnd, rawName, doubleQuoted, singleQuoted, unquoted] = match
    if (tagEnd) return { attributes, end: attribute.lastIndex }
    const name = (rawName as string).toLowerCase()
    if (!attributes.has(name)) attributes.set(name, doubleQuoted ?? singleQuoted ?? unquoted ?? '')
  }
  return undefined
}

function charsetOfMeta(attributes: Map<string, string>): string | undefined {
  const charset = attributes.get('charset')
  // Browsers treat the slash in <meta charset=koi8-r/> as part of the name, but the author's intent is clear.
  if (charset !== undefined) return declaredName(charset.replace(/\/$/, ''))
  if (attributes.get('http-equiv')?.toLowerCase() !== 'content-type') return undefined
  const content = attributes.get('content') ?? ''
  const [, ...labels] = /charset\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s;"']+))/i.exec(content) ?? []
  return declaredName(labels.find(Boolean) ?? '')
}

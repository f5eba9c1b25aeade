const XML_ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" }

/** Returns the text of the first element with this name. Store responses are flat, so no XML parser is needed. */
export function xmlElementText(xml: string, name: string): string | undefined {
  const text = new RegExp(`<${name}>([^<]*)</${name}>`).exec(xml)?.[1]
  return text?.replace(/&(?:#(\d{1,5})|(\w+));/g, (entity, charCode?: string, entityName: string = '') =>
    charCode ? String.fromCharCode(Number(charCode)) : (XML_ENTITIES[entityName] ?? entity),
  )
}

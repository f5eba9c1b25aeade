// Replies as servers really send them. test/interop gives the same ones to curl.
const OK = 'HTTP/1.1 200 OK\r\n'
const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n\r\n`
const withField = (line) => `${OK}${line}\r\nContent-Length: 4\r\n\r\nbody`

/** Each has the body `body`. */
export const SLOPPY = {
  'line ends of LF alone': 'HTTP/1.1 200 OK\nContent-Length: 4\n\nbody',
  'mixed line ends': `${OK}A: 1\nContent-Length: 4\r\n\nbody`,
  'a doubled CR': withField('A: 1\r'),
  'no reason': 'HTTP/1.1 200\r\nContent-Length: 4\r\n\r\nbody',
  'a folded header': withField('A: 1\r\n\t2'),
  'a space before a colon': withField('X-A : x'),
  'a space inside a name': withField('Bad Name: x'),
  'an empty name': withField(': x'),
  'controls in a value': withField('A: \x01\x7f\xff'),
  'the same length twice': withField('Content-Length: 4'),
  'a list of equal lengths': `${OK}Content-Length: 4, 4\r\n\r\nbody`,
  'more than its length': `${OK}Content-Length: 4\r\n\r\nbody and more`,
  'a length beyond any file': `${OK}Content-Length: 36893488147419103232\r\nConnection: close\r\n\r\nbody`,
  'a length beside chunked': `${OK}Content-Length: 9\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nbody\r\n0\r\n\r\n`,
  'an unasked 100': `HTTP/1.1 100 Continue\r\n\r\n${withField('A: 1')}`,
  'early hints': `HTTP/1.1 103 Early Hints\nLink: <a>\n\n${withField('A: 1')}`,
  'a space after a chunk size': `${CHUNKED}4 \r\nbody\r\n0 \r\n\r\n`,
  'chunks with LF alone': `${CHUNKED}2\nbo\n2\ndy\n0\n\n`,
  'chunk extensions and trailers': `${CHUNKED}4;a="b c"\r\nbody\r\n0\r\nA : 1\r\n\r\n`,
  'chunked and identity': `${OK}Transfer-Encoding: chunked, identity\r\n\r\n4\r\nbody\r\n0\r\n\r\n`,
  'chunks under HTTP/1.0': 'HTTP/1.0 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nbody\r\n0\r\n\r\n',
  'identity with a length': withField('Transfer-Encoding: identity'),
  'no length at all': 'HTTP/1.0 200 OK\n\nbody',
  ...Object.fromEntries(
    ['UTF-8', 'none', 'aws-chunked'].map((label) => [
      `the coding ${label}`,
      withField(`Content-Encoding: ${label}`),
    ]),
  ),
}

/** Each is cut when its connection ends. */
export const TRUNCATED = {
  'a length': `${OK}Content-Length: 9\r\n\r\nhalf`,
  'a length and LF alone': 'HTTP/1.0 200 OK\nContent-Length: 9\n\nhalf',
  'a length and Connection: close': `${OK}Connection: close\r\nContent-Length: 9\r\n\r\nhalf`,
  'inside a chunk': `${CHUNKED}9\r\nhalf`,
  'between chunks': `${OK}Connection: close\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n`,
}

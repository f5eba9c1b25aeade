// Raw responses of the kind that real servers send. The interop tests give the same ones to curl.
const OK = 'HTTP/1.1 200 OK\r\n'
const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n\r\n`
const withHeader = (line) => `${OK}${line}\r\nContent-Length: 4\r\n\r\nbody`

/** Irregular but unambiguous responses. The body of each one is the text "body". */
export const MALFORMED = {
  'bare LF line endings': 'HTTP/1.1 200 OK\nContent-Length: 4\n\nbody',
  'mixed line endings': `${OK}A: 1\nContent-Length: 4\r\n\nbody`,
  'a doubled CR': withHeader('A: 1\r'),
  'no reason phrase': 'HTTP/1.1 200\r\nContent-Length: 4\r\n\r\nbody',
  'a folded header': withHeader('A: 1\r\n\t2'),
  'a space before a colon': withHeader('X-A : x'),
  'a space inside a header name': withHeader('Bad Name: x'),
  'an empty header name': withHeader(': x'),
  'control characters in a header value': withHeader('A: \x01\x7f\xff'),
  'the same Content-Length twice': withHeader('Content-Length: 4'),
  'a list of equal Content-Length values': `${OK}Content-Length: 4, 4\r\n\r\nbody`,
  'more bytes than its Content-Length': `${OK}Content-Length: 4\r\n\r\nbody and more`,
  'an impossibly large Content-Length': `${OK}Content-Length: 36893488147419103232\r\nConnection: close\r\n\r\nbody`,
  'both Content-Length and chunked encoding': `${OK}Content-Length: 9\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nbody\r\n0\r\n\r\n`,
  'an unrequested 100 Continue': `HTTP/1.1 100 Continue\r\n\r\n${withHeader('A: 1')}`,
  '103 Early Hints': `HTTP/1.1 103 Early Hints\nLink: <a>\n\n${withHeader('A: 1')}`,
  'a space after a chunk size': `${CHUNKED}4 \r\nbody\r\n0 \r\n\r\n`,
  'bare LF in chunked encoding': `${CHUNKED}2\nbo\n2\ndy\n0\n\n`,
  'chunk extensions and trailers': `${CHUNKED}4;a="b c"\r\nbody\r\n0\r\nA : 1\r\n\r\n`,
  'both chunked and identity encoding': `${OK}Transfer-Encoding: chunked, identity\r\n\r\n4\r\nbody\r\n0\r\n\r\n`,
  'chunked encoding in HTTP/1.0':
    'HTTP/1.0 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nbody\r\n0\r\n\r\n',
  'identity encoding and a Content-Length': withHeader('Transfer-Encoding: identity'),
  'no Content-Length': 'HTTP/1.0 200 OK\n\nbody',
  ...Object.fromEntries(
    ['UTF-8', 'none', 'aws-chunked'].map((encoding) => [
      `the Content-Encoding ${encoding}`,
      withHeader(`Content-Encoding: ${encoding}`),
    ]),
  ),
}

/** Responses that are incomplete when the connection closes. Each one has delivered the text "half". */
export const TRUNCATED = {
  'a body with a Content-Length': `${OK}Content-Length: 9\r\n\r\nhalf`,
  'a body with a Content-Length and bare LF': 'HTTP/1.0 200 OK\nContent-Length: 9\n\nhalf',
  'a body with a Content-Length and Connection: close': `${OK}Connection: close\r\nContent-Length: 9\r\n\r\nhalf`,
  'a body that stops inside a chunk': `${CHUNKED}9\r\nhalf`,
  'a body that stops between chunks': `${OK}Connection: close\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n`,
}

/** The version in the User-Agent header. A test checks that it matches package.json. */
export const VERSION = '0.2.0'

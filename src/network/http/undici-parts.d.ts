// undici has no types for its internal files.
declare module 'undici/lib/*' {
  const part: unknown
  export default part
}

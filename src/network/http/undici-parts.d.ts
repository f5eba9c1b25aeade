declare module 'undici/lib/*' {
  const part: unknown
  export default part
}

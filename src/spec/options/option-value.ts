/**
 * The same type as `Value | undefined`. `Name` is there only to be printed: TypeScript's error for a wrong value shows
 * the expected type, but not the property that it belongs to.
 */
// eslint-disable-next-line @typescript-eslint/no-unused-vars
export type OptionValue<Name extends string, Value> = Value | undefined

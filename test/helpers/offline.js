/** With these, a cloud library finds dummy credentials, reads no real ones and probes no metadata address. */
export const OFFLINE = {
  AWS_ACCESS_KEY_ID: 'test-key',
  AWS_SECRET_ACCESS_KEY: 'test-secret',
  AWS_REGION: 'us-east-1',
  // Nothing listens here, so a test that names no endpoint fails on this machine.
  AWS_ENDPOINT_URL: 'http://127.0.0.1:1',
  AWS_CONFIG_FILE: '/dev/null',
  AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
  AWS_EC2_METADATA_DISABLED: 'true',
  METADATA_SERVER_DETECTION: 'none',
  NO_GCE_CHECK: 'true',
  AZURE_TOKEN_CREDENTIALS: 'EnvironmentCredential',
}

export function goOffline() {
  for (const name of Object.keys(process.env)) {
    if (/^(AWS_|AZURE_|GOOGLE_|GCE_|CLOUDSDK_|IDENTITY_|MSI_|STORAGE_EMULATOR_HOST)/.test(name)) {
      delete process.env[name]
    }
  }
  Object.assign(process.env, OFFLINE)
}

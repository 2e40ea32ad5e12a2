// Package webhook signs and verifies webhooks in many providers' formats, using
// the standard library alone.
//
// A format is a [Profile]: a JSON file that describes the body's envelope, the
// headers, the signature and the retries. [Builtins] lists those that come with
// the package, and [ParseProfile] reads your own.
//
// To receive, make a [Verifier] and call [Verifier.Verify] with the request's
// headers and raw body. To send, call [Profile.Render] once for the body and
// [Profile.Sign] for each attempt's headers.
package webhook

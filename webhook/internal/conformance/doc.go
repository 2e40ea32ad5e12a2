// Package conformance holds the tests of package webhook that need other
// modules: other people's verifiers, property tests and database drivers. They
// are apart so that a module that imports webhook never downloads those.
package conformance

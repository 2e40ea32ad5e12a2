// Package e2e tests the guarantees on real processes of the built binary: killed,
// frozen, cut off from their database and out of disk. Most of it needs Unix.
package e2e

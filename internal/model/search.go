package model

import (
	"bytes"

	"github.com/sealpost/sealpost/internal/jsonscan"
)

// An event's search terms are a short hash of each value in its data. A search
// reads these from an index, a tenth the size of the data, and opens only the
// events whose terms hold the hash. An index entry for each value would cost a
// random write per value at publish. The hash is part of the database format.
const (
	termBytes = 3
	maxTerms  = 600 // keeps an index entry under PostgreSQL's 2,704 bytes
)

// IndexTerms sets the event's terms. With too many values they are left empty,
// which makes the event a candidate in every search.
func (e *Event) IndexTerms() {
	terms := appendTerm(make([]byte, 0, 32*termBytes), []byte(e.IdempotencyKey))
	for value := range jsonscan.Values(e.Data) {
		if len(terms) == maxTerms*termBytes {
			e.Terms = []byte{}
			return
		}
		terms = appendTerm(terms, value)
	}
	e.Terms = terms
}

// SearchTerm returns what the terms of an event that mentions query must hold.
func SearchTerm(query string) []byte { return appendTerm(nil, []byte(query)) }

// Mentions reports whether query is a whole value in the event's data, or its idempotency key.
// ASCII case and a leading 0x are ignored, because wallets and explorers spell hashes both ways.
func (e *Event) Mentions(query string) bool {
	wanted := searchForm([]byte(query))
	matches := func(value []byte) bool { return bytes.EqualFold(searchForm(value), wanted) }
	if e.IdempotencyKey != "" && matches([]byte(e.IdempotencyKey)) {
		return true
	}
	for value := range jsonscan.Values(e.Data) {
		if matches(value) {
			return true
		}
	}
	return false
}

func searchForm(value []byte) []byte {
	value = bytes.TrimSpace(value)
	if len(value) > 2 && value[0] == '0' && value[1]|0x20 == 'x' {
		return value[2:]
	}
	return value
}

// appendTerm hashes with FNV-1a, folded to termBytes.
func appendTerm(terms, value []byte) []byte {
	hash := uint32(2166136261)
	for _, c := range searchForm(value) {
		if 'A' <= c && c <= 'Z' {
			c |= 0x20
		}
		hash = (hash ^ uint32(c)) * 16777619
	}
	hash ^= hash >> 24
	return append(terms, byte(hash), byte(hash>>8), byte(hash>>16))
}

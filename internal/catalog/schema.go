// Package catalog checks events against their types' JSON Schemas, and describes the types as OpenAPI.
package catalog

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"golang.org/x/text/language"
	"golang.org/x/text/message"
)

const (
	schemaURL     = "https://sealpost.invalid/schema.json"
	maxViolations = 10
	maxProblem    = 200
)

// Schema is a compiled JSON Schema.
type Schema struct{ compiled *jsonschema.Schema }

// Violation is one way in which data misses its schema.
type Violation struct {
	Path    string `json:"path" doc:"A JSON Pointer into the data."`
	Problem string `json:"problem"`
}

type noLoader struct{}

var errOutside = errors.New("a schema cannot refer to anything outside itself; copy the definition into $defs")

func (noLoader) Load(string) (any, error) { return nil, errOutside }

// Compile reads a schema, as draft 2020-12 unless it names another. It reads no file and no URL.
func Compile(definition []byte) (*Schema, error) {
	document, err := jsonschema.UnmarshalJSON(bytes.NewReader(definition))
	if err != nil {
		return nil, err
	}
	compiler := jsonschema.NewCompiler()
	compiler.DefaultDraft(jsonschema.Draft2020)
	compiler.UseLoader(noLoader{})
	if err := compiler.AddResource(schemaURL, document); err != nil {
		return nil, err
	}
	compiled, err := compiler.Compile(schemaURL)
	if err != nil {
		return nil, errors.New(strings.Join(strings.Fields(strings.ReplaceAll(err.Error(), schemaURL, "schema")), " "))
	}
	return &Schema{compiled}, nil
}

// Check returns the first few ways in which data, which is valid JSON, misses the schema.
func (s *Schema) Check(data []byte) []Violation {
	value, err := jsonschema.UnmarshalJSON(bytes.NewReader(data))
	if err == nil {
		err = s.compiled.Validate(value)
	}
	if err == nil {
		return nil
	}
	if failure, ok := errors.AsType[*jsonschema.ValidationError](err); ok {
		return appendLeaves(nil, failure, message.NewPrinter(language.English))
	}
	return []Violation{{Problem: err.Error()}}
}

var pointerEscapes = strings.NewReplacer("~", "~0", "/", "~1")

func appendLeaves(found []Violation, failure *jsonschema.ValidationError, printer *message.Printer) []Violation {
	if len(found) == maxViolations {
		return found
	}
	for _, cause := range failure.Causes {
		found = appendLeaves(found, cause, printer)
	}
	if len(failure.Causes) > 0 {
		return found
	}
	var path strings.Builder
	for _, token := range failure.InstanceLocation {
		path.WriteString("/" + pointerEscapes.Replace(token))
	}
	return append(found, Violation{Path: path.String(), Problem: fmt.Sprintf("%.*s", maxProblem, failure.ErrorKind.LocalizedString(printer))})
}

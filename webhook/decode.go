package webhook

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

const maxProfileBytes = 256 << 10

// cleanJSON returns a file's JSON as compact UTF-8, whichever Unicode encoding
// an editor saved it in.
func cleanJSON(data []byte) ([]byte, error) {
	if len(data) > maxProfileBytes {
		return nil, faultf("", "the file is larger than %d KiB", maxProfileBytes>>10)
	}
	data, ok := toUTF8(data)
	if !ok {
		return nil, faultf("", "the file is neither UTF-8 nor UTF-16: save it as UTF-8")
	}
	var raw json.RawMessage
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(data, &raw)); ok {
		line := 1 + bytes.Count(data[:max(syntax.Offset-1, 0)], []byte("\n"))
		return nil, faultf("", "not valid JSON on line %d: %v", line, syntax)
	}
	var compact bytes.Buffer
	if err := json.Compact(&compact, raw); err != nil {
		return nil, faultf("", "not valid JSON: %v", err)
	}
	return compact.Bytes(), nil
}

func toUTF8(data []byte) ([]byte, bool) {
	var order binary.ByteOrder
	switch {
	case len(data) < 2 || len(data)%2 != 0:
	case data[0] == 0xff && data[1] == 0xfe, data[0] != 0 && data[1] == 0:
		order = binary.LittleEndian
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0 && data[1] != 0:
		order = binary.BigEndian
	}
	if order != nil {
		units := make([]uint16, len(data)/2)
		for i := range units {
			units[i] = order.Uint16(data[2*i:])
		}
		runes := utf16.Decode(units)
		if !slices.Equal(utf16.Encode(runes), units) {
			return nil, false
		}
		data = []byte(string(runes))
	}
	return bytes.TrimPrefix(data, []byte("\ufeff")), utf8.Valid(data)
}

// decodeStruct is json.Unmarshal for a file that people write: keys must match
// exactly and only once, and every error carries the path of its field.
func decodeStruct(object []byte, target reflect.Value, path string) error {
	if !isObject(object) {
		return faultf(path, "must be a JSON object")
	}
	var known, seen []string
	fields := map[string]reflect.Value{}
	for field, value := range target.Fields() {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" {
			known = append(known, name)
			fields[name] = value
		}
	}
	for key, value := range members(object) {
		name := unquote(key)
		field, ok := fields[name]
		if !ok {
			return faultf(joinPath(path, name), "unknown key; the keys here are %s", strings.Join(known, ", "))
		}
		if slices.Contains(seen, name) {
			return faultf(joinPath(path, name), "is given twice")
		}
		seen = append(seen, name)
		if err := decodeValue(value, field, joinPath(path, name)); err != nil {
			return err
		}
	}
	return nil
}

func decodeValue(value []byte, target reflect.Value, path string) error {
	pointer := target.Addr().Interface()
	_, decodesItself := pointer.(json.Unmarshaler)
	switch {
	case string(value) == "null" && target.Type() != reflect.TypeFor[json.RawMessage]():
		return nil
	case target.Kind() == reflect.Struct:
		return decodeStruct(value, target, path)
	case target.Kind() == reflect.Slice && !decodesItself:
		return decodeSlice(value, target, path)
	}
	err := json.Unmarshal(value, pointer)
	if err == nil {
		return nil
	}
	if fault, ok := errors.AsType[*ProfileError](err); ok {
		return fault
	}
	if _, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return faultf(path, "must be %s", describeKind(target.Kind()))
	}
	return faultf(path, "%v", err)
}

func decodeSlice(array []byte, target reflect.Value, path string) error {
	if array[0] != '[' {
		return faultf(path, "must be a list")
	}
	target.Set(reflect.MakeSlice(target.Type(), 0, 0))
	for i, value := range elements(array) {
		target.Set(reflect.Append(target, reflect.Zero(target.Type().Elem())))
		if err := decodeValue(value, target.Index(i), fmt.Sprintf("%s[%d]", path, i)); err != nil {
			return err
		}
	}
	return nil
}

func describeKind(kind reflect.Kind) string {
	switch kind {
	case reflect.Bool:
		return "true or false"
	case reflect.Int:
		return "a whole number"
	case reflect.Float64:
		return "a number"
	case reflect.Int64:
		return `a duration in quotes, such as "30s"`
	default:
		return "a string"
	}
}

func joinPath(path, name string) string {
	if path == "" {
		return name
	}
	return path + "." + name
}

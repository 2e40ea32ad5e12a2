package cli

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/sealpost/sealpost/internal/jsonscan"
	"github.com/sealpost/sealpost/internal/model"
	"github.com/sealpost/sealpost/internal/textinput"
)

const (
	jsonSpace = " \t\r\n"
	// maxLineBytes leaves room for white space around data of the largest size.
	maxLineBytes = model.MaxDataBytes + 4<<10
)

// fileEvent is one event's data in a file. data is valid only until the next is read.
type fileEvent struct {
	line int
	data []byte
}

// fileEvents reads one JSON document, or JSON Lines if the first line is a whole value.
// Data keeps its bytes, apart from the encoding, the line endings and white space at
// either end. The sequence ends at the first error, and a file without events is one.
func fileEvents(r io.Reader) iter.Seq2[fileEvent, error] {
	return func(yield func(fileEvent, error) bool) {
		lines := bufio.NewScanner(textinput.NewReader(r))
		lines.Buffer(make([]byte, 64<<10), maxLineBytes)
		lines.Split(splitLines)
		number, found := 0, false
		for lines.Scan() {
			number++
			event := fileEvent{line: number, data: bytes.Trim(lines.Bytes(), jsonSpace)}
			// After a read error, the scanner still hands over the part of a line that it has.
			if len(event.data) == 0 || lines.Err() != nil {
				continue
			}
			valid := json.Valid(event.data)
			if !valid && !found {
				yield(readDocument(lines, number))
				return
			}
			found = true
			if err := event.check(valid); !yield(event, err) || err != nil {
				return
			}
		}
		if err := lines.Err(); err != nil {
			yield(fileEvent{}, scanError(err, number+1))
		} else if !found {
			yield(fileEvent{}, errors.New("it is empty; give one JSON document, or one on each line"))
		}
	}
}

// readDocument reads the rest of the input, from the scanner's current line, as one event.
func readDocument(lines *bufio.Scanner, first int) (fileEvent, error) {
	text, number, wholeObjects := bytes.Clone(lines.Bytes()), first, 0
	for len(text) <= maxLineBytes && lines.Scan() {
		number++
		text = append(append(text, '\n'), lines.Bytes()...)
		if bytes.HasPrefix(lines.Bytes(), []byte("{")) && json.Valid(lines.Bytes()) {
			wholeObjects++
		}
	}
	if err := lines.Err(); err != nil {
		return fileEvent{}, scanError(err, number+1)
	}
	event := fileEvent{line: first, data: bytes.Trim(text, jsonSpace)}
	valid := json.Valid(event.data)
	if !valid && wholeObjects > 0 && event.data[0] != '[' {
		// This is JSON Lines with a broken first line, which the parser would notice only on the next.
		event.data, _, _ = bytes.Cut(event.data, []byte("\n"))
	} else if len(text) > maxLineBytes {
		return fileEvent{}, tooLarge(first)
	}
	return event, event.check(valid)
}

func (e fileEvent) check(valid bool) error {
	switch {
	case len(e.data) > model.MaxDataBytes:
		return tooLarge(e.line)
	case jsonscan.Depth(e.data) > model.MaxDataDepth && valid:
		return fmt.Errorf("line %d: the data is nested more than %d levels deep", e.line, model.MaxDataDepth)
	case valid:
		return nil
	}
	err := json.Unmarshal(e.data, new(json.RawMessage))
	line, remedy := e.line, "the file must be one JSON document, or have one on each line"
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		before, rest := e.data[:syntax.Offset-1], e.data[syntax.Offset-1:]
		line += bytes.Count(before, []byte("\n"))
		switch {
		case bytes.HasPrefix(rest, []byte("\uFEFF")):
			return fmt.Errorf("line %d has a byte-order mark, as when files are joined; remove it", line)
		case rest[0] >= 0x80:
			return fmt.Errorf("line %d is not valid JSON: it has %+.1q outside a string; use plain quotes and spaces", line, rest)
		case json.Valid(before) && (rest[0] == '{' || rest[0] == '['):
			remedy = "put each document on one line of its own, as jq -c does"
		}
	}
	return fmt.Errorf("line %d is not valid JSON: %w; %s", line, err, remedy)
}

func tooLarge(line int) error {
	return fmt.Errorf("line %d: the data is larger than the limit of %d MiB for one event; for many events, put one on each line",
		line, model.MaxDataBytes>>20)
}

func scanError(err error, line int) error {
	if errors.Is(err, bufio.ErrTooLong) {
		return tooLarge(line)
	}
	return err
}

// splitLines ends a line at LF, CR LF or CR. None can stand unescaped in a JSON string.
func splitLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := bytes.IndexAny(data, "\r\n")
	switch {
	case end < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case end < 0, data[end] == '\r' && end == len(data)-1 && !atEOF:
		return 0, nil, nil
	case bytes.HasPrefix(data[end:], []byte("\r\n")):
		return end + 2, data[:end], nil
	}
	return end + 1, data[:end], nil
}

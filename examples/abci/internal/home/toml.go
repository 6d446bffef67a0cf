package home

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/go-viper/mapstructure/v2"
	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/input"
)

// A tomlFile is the text of a file of settings.
type tomlFile []byte

// decode fills in a struct as CometBFT does, which takes "4" for 4 and "a,b" for a list. It returns the keys that have no field.
func (f tomlFile) decode(into any) (unknown []string, _ error) {
	var tree map[string]any
	if err := toml.Unmarshal(f, &tree); err != nil {
		return nil, f.syntaxError(err)
	}
	var notes mapstructure.Metadata
	decoder, err := mapstructure.NewDecoder(&mapstructure.DecoderConfig{
		Result:           into,
		Metadata:         &notes,
		WeaklyTypedInput: true,
		DecodeHook:       mapstructure.ComposeDecodeHookFunc(decodeDuration, refuseGuesses, mapstructure.StringToSliceHookFunc(",")),
	})
	if err != nil {
		return nil, err
	}
	err = decoder.Decode(tree)
	if bad, ok := errors.AsType[*mapstructure.DecodeError](err); ok {
		return nil, f.errorAt(bad.Name(), bad.Unwrap())
	}
	slices.Sort(notes.Unused)
	return notes.Unused, err
}

// decodeDuration refuses a bare number, which would be taken for nanoseconds.
func decodeDuration(_, to reflect.Type, value any) (any, error) {
	if to != reflect.TypeFor[time.Duration]() {
		return value, nil
	}
	text := fmt.Sprint(value)
	if err := input.CheckName(text); err != nil {
		return nil, err
	}
	duration, err := time.ParseDuration(text)
	if err != nil || duration < 0 {
		return nil, fmt.Errorf(`%.80q is not a duration such as "5s"`, text)
	}
	return duration, nil
}

// refuseGuesses refuses a value that the decoder's lenient conversions would turn into something that was not meant.
func refuseGuesses(_, to reflect.Type, value any) (any, error) {
	whole := reflect.Zero(to).CanInt() || reflect.Zero(to).CanUint()
	if fraction, isFloat := value.(float64); whole && isFloat && (fraction != math.Trunc(fraction) || math.Abs(fraction) >= 1<<63) {
		return nil, fmt.Errorf("%v is not a whole number in range", fraction)
	}
	text, isText := value.(string)
	switch {
	case !isText || !whole && to.Kind() != reflect.Bool:
		return value, nil
	case text == "":
		return nil, errors.New("it is empty")
	}
	return value, input.CheckWord(text)
}

func (f tomlFile) syntaxError(err error) error {
	bad, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return err
	}
	number, column := bad.Position()
	lines := bytes.Split(f, []byte("\n"))
	line := lines[min(max(number, 1), len(lines))-1]
	if culprit := input.Culprit(line[min(max(column-1, 0), len(line)):]); culprit != "" {
		return fmt.Errorf("line %d: there is %s, which TOML does not allow here", number, culprit)
	}
	if culprit := input.FirstCulprit(line); culprit != "" {
		return fmt.Errorf("line %d: %w; the line has %s", number, err, culprit)
	}
	return fmt.Errorf("line %d: %w", number, err)
}

// errorAt adds a key such as "rpc.laddr" to an error, and the line in which the file sets it.
func (f tomlFile) errorAt(key string, err error) error {
	var parser unstable.Parser
	parser.Reset(f)
	var table []string
	for parser.NextExpression() {
		expression := parser.Expression()
		var path []string
		var line int
		for parts := expression.Key(); parts.Next(); {
			path = append(path, string(parts.Node().Data))
			line = parser.Shape(parts.Node().Raw).Start.Line
		}
		if expression.Kind == unstable.KeyValue {
			path = slices.Concat(table, path)
		} else {
			table = path
		}
		if strings.EqualFold(strings.Join(path, "."), key) {
			return fmt.Errorf("line %d: %s: %w", line, key, err)
		}
	}
	return fmt.Errorf("%s: %w", key, err)
}

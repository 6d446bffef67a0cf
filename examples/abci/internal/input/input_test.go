package input

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/big"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func canonical(text string) (string, error) {
	v, err := Parse([]byte(text))
	if err != nil {
		return "", err
	}
	spelling, err := v.Canonical()
	return string(spelling), err
}

// A chain's identity covers these spellings, so they never change.
func TestAllSpellingsHaveOneCanonicalForm(t *testing.T) {
	hundredZeros := strings.Repeat("0", 100)
	for want, spellings := range map[string][]string{
		`{"A":[],"a":{"":null,"b":true},"é":[1,{}]}`: {"{\r\n\t\"\\u00e9\": [ 1 , { } ],\"a\" : {\"b\":true,\"\":null}, \"A\":[ ]}\n"},
		"{\"\uffff\":1,\"🐳\":2}":                     {`{"\ud83d\udc33":2,"\uFFFF":1}`},
		`"</\"\\\u000a\u001f` + "\x7f\u2028\ufffd\"": {`"\u003c\/\u0022\u005C\n\u001F\u007f\u2028\ufffd"`},
		`"\\ud800"`:                      {`"\u005cud800"`},
		`["1.0","]",",}"]`:               {`[ "1.0", "]", ",}" ]`},
		"0":                              {"-0", "0.0", "0e99999999999", "-0.0E-3"},
		"1":                              {"1.0", "10e-1", "0.001E+3"},
		"-1000":                          {"-1e3", "-1E+03", "-1000.000"},
		"0.00001":                        {"1e-05"},
		"12.5":                           {"1.250e1"},
		"123456789012345678901234567891": {"1.23456789012345678901234567891e29"},
		"1" + hundredZeros:               {"1e100"},
		"1e101":                          {"10" + hundredZeros},
		"0." + hundredZeros + "25":       {"2.5e-101"},
		"25e-103":                        {"2.5e-102"},
	} {
		for _, text := range append(spellings, want) {
			got, err := canonical(text)
			require.NoError(t, err, text)
			require.Equal(t, want, got, text)
		}
	}
}

func TestBadJSONIsNamed(t *testing.T) {
	for text, reason := range map[string]string{
		"":                          "it is empty, or ends too early",
		`{"a": [1,`:                 "it is empty, or ends too early",
		`{"a": "b`:                  "it is empty, or ends too early",
		"{}\n}":                     "line 2: there is text after the closing brace",
		"{\"a\": 1,\n}":             "line 2: invalid character '}' looking for beginning of object key string; JSON has no comma after",
		"// a\n{}":                  "JSON has no comments",
		"{\n“a”: 1}":                "line 2: there is a curly quote (U+201C)",
		"{\n\"a\": \"b”,\n}":        "line 2: invalid character '\\n' in string literal; the line has a curly quote (U+201D)",
		"{\n\"a”: \"b\"}":           "line 2: invalid character 'b' after object key; the line has a curly quote (U+201D)",
		"{\"a\":\n\n\u00a01}":       "line 3: there is a non-breaking space (U+00A0)",
		"\u200b{}":                  "line 1: there is a zero-width space (U+200B)",
		"[1,\n\ufeff2]":             "line 2: there is a byte-order mark",
		"[–1]":                      "line 1: there is a typographic dash (U+2013)",
		"{\"a\"：1}":                 "line 1: there is a full-width character (U+FF1A)",
		"[é]":                       "line 1: invalid character 'é'",
		"{\"a\":1,\n\"\\u0061\":1}": `line 2: the key "a" is given twice`,
		"[\n\"\\ud800\"]":           `line 2: a string has the lone surrogate \ud800`,
		`{"\udc00\ud800":1}`:        `line 1: a string has the lone surrogate \udc00`,
		`["\ud800\n"]`:              `line 1: a string has the lone surrogate \ud800`,
		"[1e9999999999]":            "line 1: the exponent of 1e9999999999 is out of range",
		"[\"\xe9\"]":                "not UTF-8",
	} {
		_, err := canonical(text)
		require.ErrorContains(t, err, reason, text)
	}
}

func TestNumbersThatToolsRoundAreNamed(t *testing.T) {
	for text, rounded := range map[string]bool{
		`[0.1, -9007199254740992, 1e22, "9007199254740993", "\"", 1.50000000000000000]`: false,
		`[1, -9007199254740993]`: true,
		`0.1234567890123456789`:  true,
		`{"a": 1e999}`:           true,
	} {
		v, err := Parse([]byte(text))
		require.NoError(t, err)
		require.Equal(t, rounded, v.CheckPrecision() != nil, text)
	}
}

// meaning decodes a text with exact numbers.
func meaning(t *testing.T, text string) (value any) {
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	require.NoError(t, decoder.Decode(&value))
	var exact func(any) any
	exact = func(value any) any {
		switch v := value.(type) {
		case json.Number:
			if _, exponent, _ := strings.Cut(strings.ToLower(v.String()), "e"); len(exponent) > 4 {
				t.Skip("the number is too large to write out")
			}
			number, _ := new(big.Rat).SetString(v.String())
			return json.Number(number.String())
		case []any:
			for i := range v {
				v[i] = exact(v[i])
			}
		case map[string]any:
			for key := range v {
				v[key] = exact(v[key])
			}
		}
		return value
	}
	return exact(value)
}

func FuzzCanonicalKeepsTheMeaning(f *testing.F) {
	for _, seed := range []string{`{"b":[1.50,-2e-3,null],"a":{"\ud83d\udc33":"\\\"\n"}}`, `1e200`, `"\ud800"`, "{\"a\":“"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		once, err := canonical(text)
		if err != nil {
			return
		}
		require.Equal(t, meaning(t, text), meaning(t, once))
		var indented bytes.Buffer
		require.NoError(t, json.Indent(&indented, []byte(once), "", "\t"))
		twice, err := canonical(indented.String())
		require.NoError(t, err)
		require.Equal(t, once, twice)
	})
}

func BenchmarkCanonical(b *testing.B) {
	text := []byte(`{"bank": {"balances": [`)
	for i := range 200_000 {
		text = fmt.Appendf(text, `{"coins": [{"denom": "stake", "amount": "%d"}], "address": "cosmos1%038d"},`, i, i)
	}
	text = append(text, "null]}}"...)
	b.SetBytes(int64(len(text)))
	b.ReportAllocs()
	for b.Loop() {
		v, err := Parse(text)
		require.NoError(b, err)
		_, err = v.Canonical()
		require.NoError(b, err)
	}
}

func TestAddresses(t *testing.T) {
	for _, address := range []string{"127.0.0.1:1", "[::1]:65535", "[fe80::1%eth0]:7", "node_0:26656", "a-1.example.com.:7", "7th.example:7"} {
		require.NoError(t, CheckAddress(address))
	}
	for _, address := range []string{":0", "0.0.0.0:26656", "[::]:1"} {
		require.NoError(t, CheckListenAddress(address))
	}
	for address, reason := range map[string]string{
		"127,0,0,1:7000":        "a comma",
		`"127.0.0.1":7000`:      "has quotes",
		"'localhost:7000'":      "has quotes",
		"“localhost”:7000":      "a curly quote (U+201C)",
		"localhost:7000\u00a0":  "a non-breaking space",
		"local\u200bhost:7000":  "a zero-width space",
		"local\u00adhost:7000":  "an invisible character (U+00AD)",
		"node–1:7000":           "a typographic dash",
		"localhost：7000":        "a full-width character",
		"l\u043ecalhost:7000":   "(U+043E)",
		"caf\xe9:7000":          "not UTF-8",
		"localhost: 7000":       "has a space",
		"127.0.0.256:7000":      "no IP address",
		"127.0.1:7000":          "no IP address",
		"127.0.0.01:7000":       "no IP address",
		"127..0.1:7000":         "is empty",
		"<host>:7000":           "the character '<'",
		"::1:7000":              "in brackets",
		"http://localhost:7000": `leave out "http://"`,
		"localhost":             "missing port",
		":7000":                 "the host has 0 bytes",
		"localhost:0":           "not a number from 1 to 65535",
		"localhost:7,000":       "not a number from 1 to 65535",
		"localhost:7000/":       "not a number from 1 to 65535",
	} {
		require.ErrorContains(t, CheckAddress(address), reason, address)
	}
}

package main

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/odontoceti-bft/odontoceti/internal/textfile"
)

const (
	maxTokenFileBytes = 64 << 10
	// A shorter token could be guessed, since nothing slows a client that tries many.
	minTokenBytes = 16
	maxTokenBytes = 4096
)

// readTokens returns the tokens of a file, which has at least one, or none if file is
// empty. Its errors quote nothing from the file.
func readTokens(file string) (tokens []string, err error) {
	if file == "" {
		return nil, nil
	}
	data, err := textfile.Read(file, maxTokenFileBytes)
	if err != nil {
		return nil, err
	}
	wellFormed := regexp.MustCompile(`^[\w.~+/-]+=*$`) // RFC 6750
	for i, line := range strings.Split(string(data), "\n") {
		// Files that were joined have a byte-order mark in the middle.
		words := strings.Fields(strings.TrimPrefix(line, "\ufeff"))
		if comment := slices.IndexFunc(words, func(word string) bool { return word[0] == '#' }); comment >= 0 {
			words = words[:comment]
		}
		switch {
		case len(words) == 0:
			continue
		case len(words) > 1:
			err = errors.New(`it has several words: write one token a line, without "Bearer", and any remark after " #"`)
		case !wellFormed.MatchString(words[0]):
			err = errors.New("a token has only ASCII letters, digits, - . _ ~ + / and a final =, and no quotes")
		case len(words[0]) < minTokenBytes || len(words[0]) > maxTokenBytes:
			err = fmt.Errorf("the token has %d characters, not from %d to %d", len(words[0]), minTokenBytes, maxTokenBytes)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: line %d: %w", file, i+1, err)
		}
		tokens = append(tokens, words[0])
	}
	if len(tokens) == 0 {
		return nil, fmt.Errorf(`%s has no token: "openssl rand -hex 32" makes one`, file)
	}
	return tokens, nil
}

// A tokenSet holds digests, so that a comparison does not reveal even a token's length.
type tokenSet [][sha256.Size]byte

func readTokenSet(file string) (set tokenSet, err error) {
	tokens, err := readTokens(file)
	for _, token := range tokens {
		set = append(set, sha256.Sum256([]byte(token)))
	}
	return set, err
}

// has takes the same time whichever token matches, if any.
func (set tokenSet) has(token string) bool {
	digest := sha256.Sum256([]byte(token))
	found := 0
	for _, known := range set {
		found |= subtle.ConstantTimeCompare(digest[:], known[:])
	}
	return found == 1
}

// guard passes on the requests that bear a token of the set, or all if it is empty.
func (set tokenSet) guard(purpose string, next handler) handler {
	if len(set) == 0 {
		return next
	}
	return func(w http.ResponseWriter, r *http.Request) error {
		scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		if !strings.EqualFold(scheme, "Bearer") {
			w.Header().Set("WWW-Authenticate", "Bearer")
			return problemf(http.StatusUnauthorized, "%s needs the header Authorization: Bearer TOKEN", purpose)
		}
		if !set.has(strings.TrimSpace(token)) {
			w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token"`)
			return problemf(http.StatusUnauthorized, "the token is not one for %s", purpose)
		}
		return next(w, r)
	}
}

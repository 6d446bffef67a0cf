package project

import (
	"os"
	"path"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func unindented(code string) string {
	return regexp.MustCompile(`(?m)^[ \t]+`).ReplaceAllString(code, "")
}

func TestGoSnippetsComeFromCodeThatCompiles(t *testing.T) {
	var code strings.Builder
	for _, content := range files(t, ".go") {
		code.WriteString(unindented(content))
	}
	snippets := 0
	for name, page := range files(t, ".md") {
		for _, match := range regexp.MustCompile("(?s)```go\n(.*?)```").FindAllStringSubmatch(page, -1) {
			snippets++
			require.True(t, strings.Contains(code.String(), unindented(match[1])),
				"%s has a snippet that is in no Go file:\n%s", name, match[1])
		}
	}
	require.NotZero(t, snippets)
}

func TestLinksLeadSomewhere(t *testing.T) {
	for name, page := range files(t, ".md") {
		for _, match := range regexp.MustCompile(`\]\(([^):#]+)[)#]`).FindAllStringSubmatch(page, -1) {
			_, err := os.Stat(path.Join("../..", path.Dir(name), match[1]))
			require.NoError(t, err, name)
		}
	}
}

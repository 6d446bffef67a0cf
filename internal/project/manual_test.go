package project

import (
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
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

// captures returns the first group of each match of a pattern.
func captures(pattern, text string) (groups []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		groups = append(groups, match[1])
	}
	return groups
}

// withoutCode removes a page's code blocks, in which a comment looks like a heading.
func withoutCode(page string) string {
	return regexp.MustCompile("(?s)```.*?```").ReplaceAllString(page, "")
}

// anchors returns the names by which a link can point to the headings of a page.
func anchors(page string) []string {
	punctuation := regexp.MustCompile(`[^\pL\pN _-]`)
	var names []string
	for _, heading := range captures(`(?m)^#+ (.*)$`, withoutCode(page)) {
		words := punctuation.ReplaceAllString(strings.ToLower(heading), "")
		names = append(names, strings.ReplaceAll(words, " ", "-"))
	}
	return names
}

func TestLinksLeadSomewhere(t *testing.T) {
	pages := files(t, ".md")
	for name, page := range pages {
		for _, match := range regexp.MustCompile(`\]\(([^):]+)\)`).FindAllStringSubmatch(withoutCode(page), -1) {
			file, anchor, hasAnchor := strings.Cut(match[1], "#")
			target := name
			if file != "" {
				target = path.Join(path.Dir(name), file)
			}
			_, err := os.Stat(path.Join("../..", target))
			assert.NoError(t, err, name)
			if hasAnchor {
				assert.True(t, slices.Contains(anchors(pages[target]), anchor), "%s links to %s, which is no heading", name, match[1])
			}
		}
	}
}

func TestTheCodeNamesOnlyPagesThatExist(t *testing.T) {
	pages := files(t, ".md")
	for name, content := range files(t, ".go") {
		for _, page := range regexp.MustCompile(`\bdocs/[a-z-]+\.md`).FindAllString(content, -1) {
			assert.NotEmpty(t, pages[page], "%s names %s", name, page)
		}
	}
}

func TestTheIndexListsEveryExample(t *testing.T) {
	index := files(t, ".md")["examples/README.md"]
	entries, err := os.ReadDir("../../examples")
	require.NoError(t, err)
	for _, entry := range entries {
		if entry.IsDir() {
			assert.Contains(t, index, "| ["+entry.Name()+"]("+entry.Name()+") |")
		}
	}
}

// The go command would refuse such an import once the lesson is copied into another module.
func TestLessonsImportNothingInternal(t *testing.T) {
	_, lessons, _ := strings.Cut(files(t, ".md")["examples/README.md"], "## Lessons to copy")
	lessons, _, _ = strings.Cut(lessons, "\n## ")
	code := files(t, ".go")
	internal := regexp.MustCompile(`"` + regexp.QuoteMeta(module) + `([a-z/]+/)?internal/`)
	checked := 0
	for _, row := range regexp.MustCompile(`(?m)^\| \[.*?\]\((.*?)\)`).FindAllStringSubmatch(lessons, -1) {
		lesson := path.Join("examples", row[1])
		for name, content := range code {
			if name == lesson || path.Dir(name) == lesson {
				checked++
				assert.Empty(t, internal.FindString(content), name)
			}
		}
	}
	require.NotZero(t, checked)
}

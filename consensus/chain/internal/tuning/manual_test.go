package tuning

import (
	"go/ast"
	"go/parser"
	"go/token"
	"math/bits"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// onThePage returns the first group of each match of a pattern, in the part of docs/policies.md that is about the chain.
func onThePage(t *testing.T, pattern string) (groups []string) {
	page, err := os.ReadFile("../../../../docs/policies.md")
	require.NoError(t, err)
	_, section, found := strings.Cut(string(page), "## Policies of a chain")
	require.True(t, found)
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(section, -1) {
		groups = append(groups, match[1])
	}
	return groups
}

// constants returns the names of those that some files declare, in order.
func constants(t *testing.T, files ...string) (names []string) {
	for _, name := range files {
		file, err := parser.ParseFile(token.NewFileSet(), name, nil, parser.SkipObjectResolution)
		require.NoError(t, err)
		for node := range ast.Preorder(file) {
			if spec, found := node.(*ast.ValueSpec); found {
				names = append(names, spec.Names[0].Name)
			}
		}
	}
	return names
}

func TestTheManualHasAnEntryAndARowForEachPolicy(t *testing.T) {
	policies := constants(t, "policies.go")[:bits.OnesCount32(uint32(Policies))]
	assert.Equal(t, policies, onThePage(t, "(?m)^\\*\\*`(\\w+)`\\.\\*\\*"), "the entries")
	assert.Equal(t, policies, onThePage(t, "(?m)^\\| `(\\w+)` \\|"), "the rows of the tables")
}

func TestTheManualNamesOnlyConstantsThatExist(t *testing.T) {
	known := constants(t, "policies.go", "pool.go", "snapshots.go", "tuning.go")
	known = append(known, "Format1", "Format2") // These are declared elsewhere.
	named := onThePage(t, "`([A-Z]\\w*)`")
	require.NotEmpty(t, named)
	assert.Subset(t, known, named)
}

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

// policiesPage returns the part of docs/policies.md that is about the engine.
func policiesPage(t *testing.T) string {
	page, err := os.ReadFile("../../../docs/policies.md")
	require.NoError(t, err)
	engine, _, found := strings.Cut(string(page), "## Policies of a chain")
	require.True(t, found)
	return engine
}

// declaredNames returns the constants, functions, methods and fields that a file declares, in order.
func declaredNames(t *testing.T, name string) (names []string) {
	file, err := parser.ParseFile(token.NewFileSet(), name, nil, parser.SkipObjectResolution)
	require.NoError(t, err)
	for node := range ast.Preorder(file) {
		var identifiers []*ast.Ident
		switch declared := node.(type) {
		case *ast.ValueSpec:
			identifiers = declared.Names
		case *ast.Field:
			identifiers = declared.Names
		case *ast.FuncDecl:
			identifiers = []*ast.Ident{declared.Name}
		}
		for _, identifier := range identifiers {
			names = append(names, identifier.Name)
		}
	}
	return names
}

// captures returns the first group of each match of a pattern.
func captures(pattern, text string) (groups []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		groups = append(groups, match[1])
	}
	return groups
}

func TestTheManualHasAnEntryAndARowForEachPolicy(t *testing.T) {
	// The policies are the first names in their file, and each has one bit.
	policies := declaredNames(t, "policies.go")[:bits.OnesCount64(uint64(Policies))]
	page := policiesPage(t)
	assert.Equal(t, policies, captures("(?m)^\\*\\*`(\\w+)`\\.\\*\\*", page), "the entries")
	assert.Equal(t, policies, captures("(?m)^\\| `(\\w+)` \\|", page), "the rows of the tables")
}

func TestTheManualNamesOnlyConstantsThatExist(t *testing.T) {
	known := map[string]bool{"MaxTimeLag": true, "TestEachPolicyEarnsItsPlace": true} // These are declared elsewhere.
	for _, file := range []string{"doc.go", "durations.go", "policies.go", "sizes.go"} {
		for _, name := range declaredNames(t, file) {
			known[name] = true
		}
	}
	named := captures("`([A-Z]\\w*)`", policiesPage(t))
	require.NotEmpty(t, named)
	for _, name := range named {
		assert.True(t, known[name], "docs/policies.md names %s, which this package does not declare", name)
	}
}

package project

import (
	"go/ast"
	"go/parser"
	"go/token"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// hiddenSteps returns the lines of the if and switch statements whose first clause is
// anything but a declaration.
func hiddenSteps(t *testing.T, name, content string) (lines []int) {
	positions := token.NewFileSet()
	file, err := parser.ParseFile(positions, name, content, parser.SkipObjectResolution)
	require.NoError(t, err)
	for node := range ast.Preorder(file) {
		if clause := firstClause(node); clause != nil && !isDeclaration(clause) {
			lines = append(lines, positions.Position(clause.Pos()).Line)
		}
	}
	return lines
}

// firstClause returns what comes before the semicolon of an if or a switch, or nil.
func firstClause(node ast.Node) ast.Stmt {
	switch statement := node.(type) {
	case *ast.IfStmt:
		return statement.Init
	case *ast.SwitchStmt:
		return statement.Init
	case *ast.TypeSwitchStmt:
		return statement.Init
	}
	return nil
}

func isDeclaration(statement ast.Stmt) bool {
	assignment, ok := statement.(*ast.AssignStmt)
	return ok && assignment.Tok == token.DEFINE
}

// A reader takes an if for a question, and so overlooks a step that is hidden in it.
func TestTheFirstClauseOfAnIfOrSwitchOnlyDeclares(t *testing.T) {
	for name, content := range files(t, ".go") {
		for _, line := range hiddenSteps(t, name, content) {
			t.Errorf("%s:%d: give the first clause of this if or switch a statement of its own", name, line)
		}
	}
}

func TestEveryKindOfHiddenStepIsFound(t *testing.T) {
	for statement, want := range map[string]int{
		"if err = f(); err != nil {}":       1,
		"if f(); ok {}":                     1,
		"if n++; n > 1 {}":                  1,
		"if n += 2; n > 1 {}":               1,
		"if c <- 1; ok {}":                  1,
		"if ok {} else if n = 1; ok {}":     1,
		"switch n = f(); n {}":              1,
		"switch f(); v := x.(type) {}":      1,
		"go func() { if f(); ok {} }()":     1,
		"if f(); ok { if f(); ok {} }":      2,
		"if ok {}":                          0,
		"if err := f(); err != nil {}":      0,
		"switch n := f(); {}":               0,
		"switch x := f(); v := x.(type) {}": 0,
		"for n = 0; n < 1; n++ { n = f() }": 0,
	} {
		assert.Len(t, hiddenSteps(t, "sample.go", "package p; func _() { "+statement+" }"), want, statement)
	}
}

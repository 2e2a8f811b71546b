// The site's recipes.

export function recipesView() {}

export function recipeView() {}

#pragma once

#include "catalog/value.h"

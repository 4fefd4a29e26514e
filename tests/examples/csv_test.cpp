#include "support/csv.hpp"

#include <sstream>

#include "support/catch.hpp"
#include "support/scratch.hpp"

namespace {

using examples::CsvColumns;
using examples::CsvReader;
using Rows = std::vector<std::vector<std::optional<double>>>;

constexpr std::optional<double> missing;

Rows read_rows(const std::string& text, const CsvColumns& columns) {
  std::istringstream input(text);
  CsvReader reader(input, "f.csv", columns);
  Rows rows;
  while (reader.next()) rows.push_back(reader.cells());
  return rows;
}

std::string as_utf16(const std::u16string& text, bool big_endian) {
  std::string bytes;
  for (const char16_t unit : u"\ufeff" + text) {
    bytes += static_cast<char>(big_endian ? unit >> 8 : unit & 0xff);
    bytes += static_cast<char>(big_endian ? unit & 0xff : unit >> 8);
  }
  return bytes;
}

}  // namespace

TEST_CASE("a CSV file as people save it gives the clean file's numbers") {
  const std::string text = GENERATE(
      as<std::string>{}, "x,y\n1.5,-2\n3,\n", "x,y\n1.5,-2\n3,", "x,y\r\n1.5,-2\r\n3,\r\n",
      "x,y\r1.5,-2\r\r3,\r", "x,y\r\r\n1.5,-2\r\r\n3,\r\r\n", "\xef\xbb\xbfx,y\n1.5,-2\n3,\n",
      "x;y\n1,5;-2\n3;\n", "x;y\n1.5;-2\n3;\n", "x\ty\n1.5\t-2\n3\t\n", "x\ty\n1,5\t-2\n3\t\n",
      "\"x\",\"y\"\n\"1,5\",\"-2\"\n\"3\",\"\"\n", "\nx,y\n\n1.5,-2\n  \n3,\n\n",
      "Run 7, second try\n\nx,y\n1.5,-2\n3,\n", "2024 survey\nx,y\n1.5,-2\n3,\n",
      "Survey;\nSite;12\n;\nx;y\n1,5;-2\n3;\n", "\"An \"\"odd\"\" title\nx,y\n1.5,-2\n3,\n",
      "Z\xfcrich\nx,y\n1.5,-2\n3,\n", "sep=;\nx;y\n1,5;-2\n3;\n", "# x,y\n1.5,-2\n3,nan\n",
      " X , Y \n +1.5 , \u22122 \n 3. , NA \n", "x,y,\n15e-1,-2,\n3,NaN,\n",
      "x,y\t\n1.5,-2\t\n3,#N/A\t\n",
      as_utf16(u"\U0001f4c8\nx\ty\r\n1.5\t\u22122\r\n3\t\r\n", false),
      as_utf16(u"x,y\n1.5,-2\n3,\n", true));
  CAPTURE(text);
  const Rows both{{1.5, -2.0}, {3.0, missing}};
  CHECK(read_rows(text, CsvColumns::named({"x", "y"})) == both);
  CHECK(read_rows(text, CsvColumns::all(2)) == both);
  CHECK(read_rows(text, CsvColumns::last()) == Rows{{-2.0}, {missing}});
}

TEST_CASE("CSV columns that are not chosen may hold anything") {
  CHECK(read_rows("y,note,x\n1,\"a, \"\"b\"\"\nc\",2\n3,5\" nail,4\n",
                  CsvColumns::named({"x", "y"})) == Rows{{2.0, 1.0}, {4.0, 3.0}});
  CHECK(read_rows(",day,flow\n0,2024-01-31,7\n", CsvColumns::last()) == Rows{{7.0}});
}

TEST_CASE("a CSV row of bare separators is a step above the data's end, and none below it") {
  const std::string text = "x,y\n,\n1,2\n,\n3,4\n,\n\n\"\",\"\"\n";
  CHECK(read_rows(text, CsvColumns::all(2)) ==
        Rows{{missing, missing}, {1.0, 2.0}, {missing, missing}, {3.0, 4.0}});
  CHECK(read_rows(text, CsvColumns::named({"x", "y"})) == Rows{{1.0, 2.0}, {3.0, 4.0}});
  CHECK(read_rows("x,y\n1,2\nNA,\n", CsvColumns::all(2)) == Rows{{1.0, 2.0}, {missing, missing}});
  CHECK(read_rows("y,\n1,\n,\n2,\n,\n", CsvColumns::last()) == Rows{{1.0}, {missing}, {2.0}});
}

TEST_CASE("a CSV row of bare separators never shifts the time of a series") {
  const CsvColumns columns = GENERATE(CsvColumns::last(), CsvColumns::series("y"));
  const std::string start = "t,y\n,\n1990,1\n1995,2\n,\n";
  CHECK(read_rows(start + "2005,4\n,\n", columns) == Rows{{1.0}, {2.0}, {missing}, {4.0}});
  CHECK(read_rows(start + ",\n2005,4\n", columns) == Rows{{1.0}, {2.0}, {missing}, {4.0}});
  CHECK(read_rows(start + "2000,3\n", columns) == Rows{{1.0}, {2.0}, {3.0}});
  for (const std::string& text : {start + "2002,3\n", start + "2010,5\n", start + "May,3\n",
                                  std::string("t,y\n1,1\n2,2\n7,3\n,\n8,4\n")}) {
    CHECK_THROWS_WITH(read_rows(text, columns),
                      ContainsSubstring("f.csv:5: a row of empty cells may or may not be"));
  }
}

TEST_CASE("a CSV column may be named in Latin-1") {
  CHECK(read_rows("d\xe9"
                  "bit,x\n1,2\n",
                  CsvColumns::series("D\xe9"
                                     "bit")) == Rows{{1.0}});
}

TEST_CASE("a CSV file may have one column") {
  CHECK(read_rows("Nile\nflow\nNA\n1.5\n\"\"\n2\n\n\n", CsvColumns::last()) ==
        Rows{{missing}, {1.5}, {missing}, {2.0}});
  CHECK(read_rows("flow\n1,125\n2,5\n", CsvColumns::last()) == Rows{{1.125}, {2.5}});
  CHECK(read_rows("flow\r\r\n1\r\r\n", CsvColumns::named({"flow"})) == Rows{{1.0}});
}

TEST_CASE("a doubtful CSV file is refused with file, line and cause") {
  const auto [text, message] = GENERATE(table<std::string, std::string>({
      {"", "f.csv: the file is empty"},
      {"x,y\n", "f.csv:1: no rows follow the header"},
      {"1,2\n3,4\n", "f.csv:1: these numbers need a header"},
      {"some\nprose\n1 2 3\nx", "f.csv:3: column 1 (\"prose\") holds \"1 2 3\""},
      {"x,y\n1,abc\n3,4\n", "f.csv:2: column 2 (\"y\") holds \"abc\", which is not a finite"},
      {"x,y\n1,2\n\n3,inf\n", "f.csv:4: column 2 (\"y\") holds \"inf\""},
      {"x,y\n1,1e999\n", "f.csv:2: column 2 (\"y\") holds \"1e999\""},
      {"x,y\n1,0x10\n", "f.csv:2: column 2 (\"y\") holds \"0x10\""},
      {"x,y\n1\n3,4\n", "f.csv:2: the row must have as many cells as the header, 2, but has 1"},
      {"x,y\n1,2\n3,4,5\n", "f.csv:3: the row must have as many cells as the header, 2, but has 3"},
      {"x,y\n1,2\n3,\"4\n5,6\n", "f.csv:3: a quote is never closed"},
      {"x,y\n1,2\n3,\"4\"5\n", "f.csv:3: a closing quote is followed by \"5\""},
      {"x,y\n\"a\nb\",2\n3,?\n", "f.csv:4: column 2"},
      {"x,y\n1,\"1,120\"\n2,963\n", "f.csv:2: column 2 (\"y\") holds \"1,120\", whose comma could"},
      {"x;y\n1;1.120\n2;963\n", "f.csv:2: column 2 (\"y\") holds \"1.120\", whose point could"},
      {"x;y\n1;1.120\n2;9,5\n", "f.csv:2: column 2 (\"y\") holds \"1.120\", but other numbers"},
      {"x;y\n1;1.120,5\n", "f.csv:2: column 2 (\"y\") holds \"1.120,5\""},
      {"y\ninf\n2\n", "f.csv:2: column 1 (\"y\") holds \"inf\""},
      {"y\n#DIV/0!\n2\n", "f.csv:2: column 1 (\"y\") holds \"#DIV/0!\""},
      {"month,y\nMay,about 1\nJune,2\n", "f.csv:2: column 2 (\"y\") holds \"about 1\""},
      {"x,y\n1,2\nTotal,2\n", "f.csv:3: a row of totals is not data"},
      {"y\n1\n\n2\n", "f.csv:3: with one column, a blank line"},
      {std::string("PK\3\4\0", 5), "f.csv:1: this is not text"},
      {as_utf16(u"y\n1\n2", false) + '5', "f.csv:3: column 1 (\"y\") holds \"2\ufffd\""},
  }));
  CHECK_THROWS_WITH(read_rows(text, CsvColumns::last()), ContainsSubstring(message));
}

TEST_CASE("a CSV header must have the columns asked for") {
  const CsvColumns x_and_y = CsvColumns::named({"x", "y"});
  CHECK_THROWS_WITH(read_rows("Title\nx,z\n1,2\n", x_and_y),
                    "f.csv:2: the header has no column named y");
  CHECK_THROWS_WITH(read_rows("x,y,X\n1,2,3\n", x_and_y), "f.csv:1: two columns are named \"x\"");
  CHECK_THROWS_WITH(read_rows("1,2\n", x_and_y),
                    ContainsSubstring("no header with the columns x, y"));
  CHECK_THROWS_WITH(read_rows("Title\nx,y\n1,2\n", CsvColumns::all(3)),
                    "f.csv:2: the header must have 3 columns, but has 2");
}

TEST_CASE("a caller's refusal of a CSV row names the place") {
  std::istringstream input("K,v,w\n2,0.5,\n");
  CsvReader reader(input, "f.csv", CsvColumns::named({"k", "v", "w"}));
  REQUIRE(reader.next());
  CHECK(reader.names() == std::vector<std::string>{"K", "v", "w"});
  CHECK(reader.integer(0, 0, 2) == 2);
  CHECK(reader.number(1) == 0.5);
  CHECK_THROWS_WITH(reader.integer(0, 0, 1),
                    "f.csv:2: column 1 (\"K\") is 2, but it must be a whole number from 0 to 1");
  CHECK_THROWS_WITH(reader.integer(1, 0, 1), ContainsSubstring("is 0.5"));
  CHECK_THROWS_WITH(reader.number(2), "f.csv:2: column 3 (\"w\") must have a value");
  CHECK_THROWS_WITH(reader.fail("k runs backwards"), "f.csv:2: k runs backwards");
}

TEST_CASE("the CSV reader stops at its limits") {
  CHECK_THROWS_WITH(read_rows(std::string(70'000, 'a'), CsvColumns::last()),
                    "f.csv:1: the line is longer than the limit of 65536 characters");
  CHECK_THROWS_WITH(read_rows(std::string(70'000, '\n'), CsvColumns::last()),
                    ContainsSubstring("first 200 lines"));
  CHECK_THROWS_WITH(read_rows("x,y\n1,2\n3,\"" + std::string(70'000, '\n'), CsvColumns::all(2)),
                    "f.csv:3: a quote is not closed within the limit of 65536 characters");
}

TEST_CASE("the CSV reader refuses a file past its limits, even an endless one", "[slow]") {
  CHECK_THROWS_WITH(CsvReader("/dev/zero", CsvColumns::last()),
                    ContainsSubstring("larger than the limit"));
  CHECK_THROWS_WITH(
      read_rows("x,y\n1,2\n" + std::string(examples::csv_limits::lines, '\n'), CsvColumns::all(2)),
      "f.csv:10000001: the file is longer than the limit of 10000000 lines");
}

TEST_CASE("the CSV reader reads a file from disk") {
  const ScratchFolder folder;
  std::string text = "k\r\n";
  for (int k = 0; k < 10'000; ++k) text += std::to_string(k) + "\r\n";
  CsvReader reader(folder.write("long.csv", text), CsvColumns::last());
  int count = 0;
  while (reader.next() && reader.number(0) == count) ++count;
  CHECK(count == 10'000);

  CHECK_THROWS_WITH(CsvReader(folder.path("absent.csv"), CsvColumns::last()),
                    ContainsSubstring("absent.csv: No such file"));
  CHECK_THROWS_WITH(CsvReader(folder.path(), CsvColumns::last()), ContainsSubstring("directory"));
}

TEST_CASE("an infinity is missing only in the column that allows it") {
  CsvColumns columns = CsvColumns::named({"x", "y"});
  columns.may_be_infinite = 1;
  CHECK(read_rows("y,x\ninf,1\n-Infinity,2\n", columns) == Rows{{1, missing}, {2, missing}});
  CHECK_THROWS_WITH(read_rows("y,x\n1,inf\n", columns), ContainsSubstring("not a finite number"));
}

TEST_CASE("numbered columns follow the named ones, in the file's order") {
  CHECK(read_rows("X2,t,x,x1,x1b\n1,2,3,4,5\n", CsvColumns::named({"t"}, {"x"})) ==
        Rows{{2, 1, 4}});
}
